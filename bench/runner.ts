import process from "node:process";
import { Child, ROOT } from "../tests/support/process.ts";
import type { Figures } from "./measure.ts";
import type { PeerPorts } from "./peer-control.ts";
import type { Table } from "./report.ts";
import { inTurns } from "./turns.ts";

export type Runtime = "Node" | "Deno";

/** A workload as `file.function`, or a script of its own, with its settings. */
export type Spec = ({ workload: string } | { script: string }) & Record<string, unknown>;

const COMMANDS: Record<Runtime, string[]> = {
  Node: [process.execPath, "--expose-gc", "--disable-warning=ExperimentalWarning"],
  Deno: ["deno", "run", "--allow-all", "--quiet", "--v8-flags=--expose-gc"],
};

export interface Settings {
  readonly runs: number;
  readonly runtimes: readonly Runtime[];
  /** Scales how long each timed pass takes. */
  readonly pace: number;
  /** Only rows whose label matches are run. */
  readonly only: RegExp;
  /** One for each contender, since a peer counts for one run at a time. */
  readonly peers: readonly PeerPorts[];
}

export class Runner {
  readonly settings: Settings;

  constructor(settings: Settings) {
    this.settings = settings;
  }

  /** Runs the specs side by side, round after round, and gives each one's medians. */
  async medians(runtime: Runtime, specs: readonly Spec[]): Promise<Figures[]> {
    const samples = specs.map((): Figures[] => []);
    for (let round = 0; round < this.settings.runs; round++) {
      const starts = specs.map((spec, index) => () => this.#start(runtime, spec, index));
      (await inTurns(starts)).forEach((figures, index) => samples[index].push(JSON.parse(figures)));
    }
    return samples.map((runs) =>
      Object.fromEntries(
        Object.keys(runs[0]).map((name) => [name, median(runs.map((r) => r[name]))]),
      )
    );
  }

  /** The medians of Petrel and of MQTT.js on one workload. */
  both(runtime: Runtime, spec: Spec): Promise<Figures[]> {
    return this.medians(runtime, [{ ...spec, client: "petrel" }, { ...spec, client: "mqttjs" }]);
  }

  /** Makes a row for each item that is wanted, on each runtime, and shows it as it comes. */
  async rows<Item extends { label: string }>(
    items: readonly Item[],
    measure: (item: Item, runtime: Runtime) => Promise<string[]>,
  ): Promise<string[][]> {
    const rows: string[][] = [];
    for (const item of items.filter(({ label }) => this.settings.only.test(label))) {
      for (const runtime of this.settings.runtimes) {
        rows.push([item.label, runtime, ...await measure(item, runtime)]);
        console.error(`  ${rows.at(-1)!.join(" · ")}`);
      }
    }
    return rows;
  }

  /** A table of single figures. Each function gives Petrel's figure and its target. */
  async figures(
    name: string,
    byLabel: Record<string, (runtime: Runtime) => Promise<string[]>>,
  ): Promise<Table> {
    const items = Object.entries(byLabel).map(([label, measure]) => ({ label, measure }));
    const rows = await this.rows(items, ({ measure }, runtime) => measure(runtime));
    return { name, head: ["Figure", "Runtime", "Petrel", "Target"], rows };
  }

  #start(runtime: Runtime, spec: Spec, index: number): Child {
    const [command, ...flags] = COMMANDS[runtime];
    const duration = Number(spec.duration ?? 1000) * this.settings.pace;
    const job = JSON.stringify({ ...spec, peer: this.settings.peers[index], duration });
    const args = [...flags, `bench/${spec.script ?? "worker.ts"}`, job];
    return new Child(command, args, { cwd: ROOT, deadline: 120_000 });
  }
}

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}
