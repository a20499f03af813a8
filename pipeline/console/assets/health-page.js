// The pipeline itself, as `shiftwatch status` tells it.
import { feed, get, pagedList } from "./client.js";
import { badge, callout, card, fact, h, refresh, table } from "./dom.js";
import { noticeTable } from "./incident.js";
import { commands, heading, time } from "./parts.js";
import { counted, duration, percent, sensorNames, visible } from "./words.js";

export const STAGES = {
  ingest: ["Ingest", "source"],
  local: ["Local agents", "partition"],
  global: ["Global agent"],
};
const VERDICTS = {
  healthy: ["good", "good", "Healthy"],
  waiting: ["plain", "wait", "Waiting"],
  degraded: ["warn", "warn", "Degraded"],
  down: ["alarm", "blind", "Down"],
};
const SOURCE_STATES = { quiet: "No readings", behind: "Clock behind", idle: "Idle" };
const ROWS = 100;

export const healthBadge = (verdict) => badge(...VERDICTS[verdict]);

/** A share that is not whole never reads as 100%. */
export function coverOf({ sensors, watched, data }, where = "") {
  if (data === "ended")
    return `The replay of ${counted(sensors, "sensor")} has ended, so none is being watched.`;
  if (watched >= sensors) return `All ${counted(sensors, "sensor")}${where} are being watched.`;
  const share = percent(Math.min(0.99, watched / sensors));
  return `${watched.toLocaleString("en")} of ${counted(sensors, "sensor")}${where} (${share}) are being watched.`;
}

export const problemList = ({ verdict, problems }) =>
  problems.map(({ detail }) => callout(verdict === "down" ? "alarm" : "warn", commands(detail)));

/** Heartbeats come through Kafka. If it is `unreachable`, their age says nothing of the agents. */
function stageTable({ sources, partitions, global: overall }, unreachable) {
  const trouble = (row) => !row.owner || row.state === "quiet" || row.state === "behind";
  const stages = [
    ...sources.map((source) => ({ ...source, name: `Source ${source.source}` })),
    ...partitions.map((partition) => ({ ...partition, name: `Partition ${partition.partition}` })),
    { ...overall, name: "Global agent" },
  ].sort((a, b) => trouble(b) - trouble(a));
  const state = (row) =>
    !row.owner
      ? badge("alarm", "blind", "Stopped")
      : trouble(row)
        ? badge("warn", "warn", SOURCE_STATES[row.state])
        : badge("plain", "check", SOURCE_STATES[row.state] ?? "Running");
  const unheard = ({ name }) =>
    name === "Global agent"
      ? badge("warn", "warn", "Running, without Kafka")
      : badge("plain", "blind", "Not known");
  const row = (stage) => [
    visible(stage.name),
    unreachable ? unheard(stage) : state(stage),
    stage.owner ?? (!unreachable && "nobody"),
    stage.lag?.toLocaleString("en"),
    stage.last_tick && time(stage.last_tick),
    stage.checkpoint_age_s != null && `${duration(1e3 * Math.round(stage.checkpoint_age_s))} ago`,
  ];
  const more =
    stages.length > ROWS &&
    h("p.muted", `And ${(stages.length - ROWS).toLocaleString("en")} more, which /api/status lists.`);
  return [
    table(
      ["Stage", "State", "Worker", "Records behind", "Latest tick", "Checkpoint"],
      stages.slice(0, ROWS).map(row),
    ),
    more,
  ];
}

function countList({ counts, advice, unknown_sensors: unknown }) {
  const label = (reason) => reason[0].toUpperCase() + reason.slice(1).replaceAll("_", " ");
  const facts = Object.entries(counts).map(([reason, count]) =>
    fact(label(reason), count.toLocaleString("en")),
  );
  return [
    h("dl.facts", facts),
    advice.map((words) => callout("warn", commands(words))),
    unknown.length > 0 && h("p", "Unknown to the model: ", sensorNames(unknown, 12)),
  ];
}

export function healthPage() {
  const [state, problems, stages, counts] = [h("span"), h(".stack"), h("div"), h(".stack")];
  const tally = card("Messages and readings", h("span.muted", "since the deployment began"), counts);
  tally.hidden = true;
  let unreachable = false;
  const status = feed(
    () => get("status"),
    (found) => {
      refresh(stages, stageTable(found, unreachable));
      refresh(counts, countList(found));
      tally.hidden = !Object.keys(found.counts).length;
    },
  );
  const notices = pagedList(
    "notices",
    () => ({}),
    noticeTable,
    () => "No sensor, source or worker has fallen silent.",
    20,
  );
  function update(overview) {
    const { health } = overview;
    unreachable = health.problems.some(({ subject }) => subject === "kafka");
    refresh(state, h("span.muted", `${coverOf(overview)} `), healthBadge(health.verdict));
    refresh(problems, problemList(health));
    status.poll();
    notices.poll();
  }
  return {
    title: "Health",
    nodes: [
      heading("The monitor itself", state),
      problems,
      card("Stages", null, status.problem, stages),
      tally,
      card("Notices", null, notices.nodes),
    ],
    update,
  };
}
