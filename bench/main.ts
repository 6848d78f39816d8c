import { readFileSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, totalmem, type } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { program } from "../scripts/programs.js";
import { Child, ROOT, run } from "../tests/support/process.ts";
import { chart, type Comparison } from "./chart.ts";
import { fill, markdown, type Table } from "./report.ts";
import { Runner, type Runtime } from "./runner.ts";
import { brokerSection, rpcSection } from "./sections/broker.ts";
import { growthSection, targetsSection } from "./sections/growth.ts";
import { peerSection } from "./sections/peer.ts";
import { CONTENDERS, costsSection, telemetrySection } from "./sections/telemetry.ts";

const USAGE = `npm run bench -- [section...] [options]

Sections: telemetry, costs and peer (the default), broker, rpc, targets, growth, matrix, or all
  --runs N         runs for each median (5)
  --runtime NAME   only Node or Deno
  --only PATTERN   only the rows whose label matches
  --pace FACTOR    scales the length of each timed pass (1)
  --write          puts the figures and the chart in docs/`;

const comparisons: Comparison[] = [];
const SECTIONS: Record<string, (runner: Runner) => Promise<Table[]>> = {
  telemetry: (runner) => telemetrySection(runner, comparisons),
  costs: costsSection,
  peer: peerSection,
  broker: (runner) => brokerSection(runner, false),
  rpc: rpcSection,
  growth: growthSection,
  targets: targetsSection,
  matrix: (runner) => brokerSection(runner, true),
};
/** These have no table in the docs. */
const ONLY_PRINTED = ["growth", "matrix"];

async function describeMachine(): Promise<string> {
  const { version } = JSON.parse(
    readFileSync(join(ROOT, "node_modules/mqtt/package.json"), "utf8"),
  );
  const deno = (await run("deno", ["--version"])).split(" ")[1];
  const help = await new Child(program("mosquitto"), ["-h"]).exited();
  const memory = Math.round(totalmem() / 2 ** 30);
  return `${availableParallelism()} cores of ${
    cpus()[0].model.trim()
  }, ${memory} GiB, ${type()}. ` +
    `Node ${process.versions.node}, Deno ${deno}, MQTT.js ${version}, ` +
    `Mosquitto ${/version (\S+)/.exec(help.stdout)?.[1]}.`;
}

function writeDocs(machine: string, tables: readonly Table[]): void {
  const path = join(ROOT, "docs/performance.md");
  let page = fill(readFileSync(path, "utf8"), "machine", machine);
  for (const table of tables) page = fill(page, table.name, markdown(table));
  writeFileSync(path, page);
  if (comparisons.length > 0) writeFileSync(join(ROOT, "docs/performance.svg"), chart(comparisons));
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: "string", default: "5" },
    runtime: { type: "string", default: "" },
    only: { type: "string", default: "" },
    pace: { type: "string", default: "1" },
    write: { type: "boolean" },
    help: { type: "boolean" },
  },
});
const names = positionals.includes("all") ? Object.keys(SECTIONS) : positionals;
const runtimes = (["Node", "Deno"] as Runtime[])
  .filter((name) => name.toLowerCase().includes(values.runtime.toLowerCase()));
const [runs, pace] = [Number(values.runs), Number(values.pace)];
const isPartial = values.only !== "" || runtimes.length < 2 || runs < 5 || pace < 1;
const isValid = names.every((name) => Object.hasOwn(SECTIONS, name)) && runtimes.length > 0 &&
  runs >= 1 && pace > 0;
if (values.help || !isValid || (values.write && isPartial)) {
  console.error(values.write && isPartial ? "--write needs whole sections, in full." : USAGE);
  process.exit(values.help ? 0 : 2);
}

// Under Node the package's own name leads to the build, which is what users run.
await run(process.execPath, ["scripts/build.js"], { cwd: ROOT, deadline: 120_000 });
await using stack = new AsyncDisposableStack();
const peers = await Promise.all(CONTENDERS.map(async () => {
  const peer = stack.use(new Child(process.execPath, ["bench/peer.ts"], { cwd: ROOT }));
  await peer.prints("}");
  return JSON.parse(peer.stdout);
}));
const runner = new Runner({ runs, runtimes, pace, only: new RegExp(values.only, "i"), peers });

const machine = await describeMachine();
console.log(machine);
for (const name of names.length > 0 ? names : ["telemetry", "costs", "peer"]) {
  const tables = await SECTIONS[name](runner);
  for (const table of tables) if (table.rows.length > 0) console.log(`\n${markdown(table)}\n`);
  if (values.write && !ONLY_PRINTED.includes(name)) writeDocs(machine, tables);
}
