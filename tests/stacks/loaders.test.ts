// The ways in which compilers, bundlers and test runners load the package.
import assert from "node:assert/strict";
import { cpSync, existsSync, mkdirSync, realpathSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { after, before, test } from "node:test";
import { gzipSync } from "node:zlib";
import { ENTRY_POINTS } from "../../scripts/build/entry-points.js";
import { temporaryFolder } from "../support/folder.ts";
import { startMosquitto } from "../support/mosquitto.ts";
import { run } from "../support/process.ts";
import {
  addTracingPeer,
  asUser,
  createProject,
  OLDEST_NODE,
  type Project,
  tarball,
  tool,
} from "./project.ts";

/** In bytes, minified and gzipped. */
const MAX_BROWSER_BUNDLE = 70_000;
const NODES = { "Node 20.16": OLDEST_NODE, "Node 24": process.execPath };
const OLDEST_TSC = tool("typescript/bin/tsc");

const stack = new AsyncDisposableStack();
let project: Project;
let urls: string;
before(async () => {
  const broker = stack.use(await startMosquitto({ listeners: ["ws"] }));
  urls = JSON.stringify([broker.url, broker.urls.ws]);
  project = stack.use(await createProject());
  addTracingPeer(project.path);
});
after(() => stack.disposeAsync());

const useEveryEntry = () => `require("./every-entry.cjs")(${urls}).then(console.log);`;

for (const [runtime, node] of Object.entries(NODES)) {
  test(`require gives each entry point on ${runtime}`, async () => {
    assert.equal(await project.run(node, project.write("main.cjs", useEveryEntry())), "done\n");
    const help = 'process.argv.push("petrel", "--help"); require("@petrel/mqtt/cli");';
    assert.match(await project.run(node, "--eval", help), /^petrel: /);
  });

  test(`require and import give the same classes on ${runtime}`, async () => {
    const names = ENTRY_POINTS.filter(({ name }) => name !== "cli")
      .map(({ subpath }) => `@petrel/mqtt${subpath.slice(1)}`);
    assert.equal(await project.run(node, "both-ways.js", ...names), "done\n");
  });
}

test("npm installs it on Node 20.16 with --engine-strict", async () => {
  using folder = temporaryFolder();
  folder.write("package.json", "{}");
  const npm = realpathSync((await asUser(folder.path, "which", "npm")).trim());
  const args = [npm, "install", "--engine-strict", "--no-audit", tarball()];
  await asUser(folder.path, OLDEST_NODE, ...args);
  assert.ok(existsSync(join(folder.path, "node_modules/@petrel/mqtt/package.json")));
});

for (const [format, file] of [["esm", "bundle.mjs"], ["cjs", "bundle.cjs"]] as const) {
  test(`an esbuild bundle for Node runs as ${format}, with no banner`, async () => {
    // Away from node_modules, and with the program's own `require` of a builtin made to work.
    using folder = temporaryFolder();
    const assertion = 'module.exports = process.getBuiltinModule("node:assert/strict");';
    const alias = { "node:assert/strict": project.write("assert.cjs", assertion) };
    const source = `import { connect } from "@petrel/mqtt";
      if (connect !== require("@petrel/mqtt").connect) throw new Error("There are two copies");
      ${useEveryEntry()}`;
    folder.write(file, await project.bundle(source, { platform: "node", format, alias }));
    assert.equal(await asUser(folder.path, OLDEST_NODE, file), "done\n");
  });
}

test("a browser bundle of connect stays within its size, and has none of Node's transports", async (t) => {
  const source = 'export { connect } from "@petrel/mqtt";';
  const bundle = await project.bundle(source, { platform: "browser", format: "esm", minify: true });
  const size = gzipSync(bundle).length;
  t.diagnostic(`A browser bundle of connect is ${size} bytes gzipped.`);
  assert.ok(size <= MAX_BROWSER_BUNDLE, `It is ${size} bytes`);
  assert.doesNotMatch(bundle, /node:(net|tls)/);
});

const STRICT = ["--strict", "--target", "es2022", "--skipLibCheck", "false"];

for (const [module, resolution] of [["commonjs", "node10"], ["node16", "node16"]]) {
  test(`TypeScript 5.2 compiles it as CommonJS, with resolution ${resolution}`, async () => {
    const folder = join(project.path, resolution);
    mkdirSync(folder);
    cpSync(join(project.path, "commonjs.ts"), join(folder, "main.ts"));
    project.write(join(resolution, "package.json"), "{}");
    const flags = [...STRICT, "--module", module, "--moduleResolution", resolution];
    await asUser(folder, "node", OLDEST_TSC, ...flags, "main.ts");
    assert.equal(await asUser(folder, OLDEST_NODE, "main.js"), "one true\n");
  });
}

for (const [module, resolution] of [["node16", "node16"], ["esnext", "bundler"]]) {
  test(`TypeScript 5.2 checks it as ESM, with resolution ${resolution}`, async () => {
    const flags = [...STRICT, "--noEmit", "--module", module, "--moduleResolution", resolution];
    await project.run("node", OLDEST_TSC, ...flags, "typed.ts");
  });
}

for (const environment of ["node", "jsdom"]) {
  test(`Jest loads it with no transform or mapping, in its ${environment} environment`, async () => {
    const flags = environment === "node" ? [] : ["--env", tool("jest-environment-jsdom")];
    const cache = ["--cacheDirectory", join(project.path, ".jest")];
    const args = [tool("jest/bin/jest.js"), ...flags, ...cache, "--json", "jest.spec.cjs"];
    const options = { cwd: project.path, env: { URLS: urls }, deadline: 60_000 };
    assert.equal(JSON.parse(await run(process.execPath, args, options)).numPassedTests, 1);
  });
}

test("it reconnects under Vitest's fake timers", async () => {
  const args = [tool("vitest/vitest.mjs"), "run", "--globals", "vitest.spec.js"];
  assert.match(await project.run(process.execPath, ...args), /Tests +1 passed/);
});
