import type { Comparison } from "../chart.ts";
import { figure, judged, percent, type Table, times } from "../report.ts";
import type { Runner, Runtime, Spec } from "../runner.ts";
import { startBenchBroker } from "./broker.ts";

export const CONTENDERS = ["petrel", "bare", "mqttjs", "aws-crt"];

/** `floors` is the least share of the bare loop that we accept. */
const DIRECTIONS = [
  { label: "Publish telemetry", workload: "telemetry.publish", floors: { Node: 0.9, Deno: 0.9 } },
  { label: "Receive telemetry", workload: "telemetry.receive", floors: { Node: 0.7, Deno: 0.6 } },
];

const PLAIN_PUBLISH = {
  workload: "rates.publishToPeer",
  client: "petrel",
  qos: 1,
  concurrency: 500,
};
const PLAIN_LOOP = { workload: "rates.receiveFromPeer", client: "petrel", qos: 1 };
const SUBSCRIPTIONS = 100_000;

/** Also adds each result to `comparisons`, for the chart. */
export async function telemetrySection(
  runner: Runner,
  comparisons: Comparison[],
): Promise<Table[]> {
  const rows = await runner.rows(DIRECTIONS, async ({ label, workload, floors }, runtime) => {
    const all = await runner.medians(runtime, CONTENDERS.map((client) => ({ workload, client })));
    const rates = all.map(({ perSecond }) => perSecond);
    const [petrel, bare, mqttjs] = rates;
    comparisons.push({ label, runtime, petrel, mqttjs });
    const share = judged(percent(petrel / bare), petrel / bare >= floors[runtime]);
    return [...rates.map(figure), times(petrel / mqttjs), share, percent(floors[runtime])];
  });
  const rates = ["Petrel, /s", "Bare loop, /s", "MQTT.js, /s", "aws-crt, /s"];
  const head = ["Workload", "Runtime", ...rates, "Over MQTT.js", "Share of bare", "Floor"];
  return [{ name: "telemetry", head, rows }];
}

/** What the conveniences cost in rate, and what speed costs in delay and memory. */
export async function costsSection(runner: Runner): Promise<Table[]> {
  await using broker = await startBenchBroker();
  const share = (plain: Spec, workload: string, floor: number) => async (runtime: Runtime) => {
    const [base, other] = await runner.medians(runtime, [plain, { ...plain, workload }]);
    const ratio = other.perSecond / base.perSecond;
    return [judged(percent(ratio), ratio >= floor), `at least ${percent(floor)}`];
  };
  const costs: Record<string, (runtime: Runtime) => Promise<string[]>> = {
    "The router, share of `for await`": share(PLAIN_LOOP, "conveniences.router", 0.4),
    "`publish` with a shared `signal`, share of plain": share(
      PLAIN_PUBLISH,
      "conveniences.withSignal",
      0.85,
    ),
    "`publishAll`, share of plain `publish`": share(PLAIN_PUBLISH, "conveniences.publishAll", 0.85),
    "Median delay through Mosquitto, over MQTT.js's": async (runtime) => {
      const job = { workload: "telemetry.steadyDelay", url: broker.url, qos: 1 };
      const [petrel, mqttjs] = (await runner.both(runtime, job)).map(({ p50Ms }) => p50Ms);
      const text = `${times(petrel / mqttjs)}: ${figure(petrel)} ms against ${figure(mqttjs)} ms`;
      return [judged(text, petrel / mqttjs <= 1.2), "at most 1.2×"];
    },
    "Memory for an idle subscription": async (runtime) => {
      const job = { workload: "growth.subscriptions", identifiers: true, hot: 1, duration: 10 };
      const [{ bytes }] = await runner.medians(runtime, [{ ...job, size: SUBSCRIPTIONS }]);
      const each = bytes / SUBSCRIPTIONS;
      return [judged(`${figure(each)} B`, each <= 1600), "at most 1,600 B"];
    },
  };
  return [await runner.figures("costs", costs)];
}
