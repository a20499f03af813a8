// What came first: onsets, set points, starts, stops and actions on one axis of time. It claims no cause.
import { h } from "./dom.js";
import { stepWords } from "./machine.js";
import { change, clock, counted, day, duration, ms, sensorName } from "./words.js";

const MOST_ONSETS = 12;
const UNSURE_TICKS = 5; // onsets are estimates, and closer ones may have come in either order

/** Each sensor as the page that first named it told it, the earliest first. */
function firstOnsets({ events, onset, sensors }) {
  const first = new Map();
  for (const { event, subjects, time } of events)
    for (const sensor of event === "opened" || event === "updated" ? subjects : [])
      if (!first.has(sensor.name))
        first.set(sensor.name, [Math.min(ms(sensor.onset ?? onset), ms(time)), sensor]);
  for (const sensor of sensors)
    // some join without a page
    if (!first.has(sensor.name))
      first.set(sensor.name, [ms(sensor.onset ?? onset), { ...sensor, recovered: false }]);
  return [...first.values()].sort(([a], [b]) => a - b);
}

function sequenceSummary(moves, tick) {
  const [first] = moves;
  const together = new Set(
    moves.filter(({ time }) => time - first.time <= UNSURE_TICKS * tick).map(({ name }) => name),
  );
  const next = moves.find(({ name }) => !together.has(name));
  if (together.size > 1)
    return `The first ${counted(together.size, "sensor")} changed too close together to tell their order.`;
  if (!next) return ["Only ", sensorName(first.name), " is known to have changed."];
  return [
    sensorName(first.name),
    ` changed first, about ${duration(next.time - first.time)} before any other.`,
  ];
}

/** `actions` are pairs of a time and its words. */
export function sequenceOf(incident, neighbours, tick, actions = [], link = sensorName) {
  const onsets = firstOnsets(incident);
  const byTime = (a, b) => a.time - b.time;
  const moves = [
    ...onsets.slice(0, MOST_ONSETS).map(([time, sensor]) => ({
      time,
      name: sensor.name,
      tone: "onset",
      words: [link(sensor.name), ` ${change({ ...sensor, size: null })}`],
    })),
    ...neighbours.flatMap(({ trace: { name }, steps, unit, verdict }) =>
      steps.map((step) => ({
        time: step.time_ms,
        name,
        tone: "other",
        words: [link(name), ` ${stepWords(step, unit)}`, verdict === "followed" && ", as expected"],
      })),
    ),
  ].sort(byTime);
  const opened = ms(incident.opened);
  const items = [
    ...moves,
    ...actions.map(([time, words]) => ({ time: ms(time), tone: "action", words })),
    { time: opened, tone: "page", words: h("strong", "The alarm") },
  ].sort(byTime);
  const [from, until] = [items[0].time, items.at(-1).time];
  function placed(selector, time) {
    const element = h(selector);
    element.style.left = `${until > from ? (100 * (time - from)) / (until - from) : 50}%`;
    return element;
  }
  const row = ({ time, tone, words }) =>
    h(
      "li",
      h("span.time", day(time) !== day(opened) && `${day(time, false)}, `, clock(time)),
      h("span.what", words),
      h("span.track", { "aria-hidden": "true" }, placed("span.rule", opened), placed(`i.${tone}`, time)),
      h(
        "span.muted.time",
        time !== opened && `${duration(Math.abs(time - opened))} ${time < opened ? "before" : "after"}`,
      ),
    );
  return [
    moves.length > 0 && h("p", sequenceSummary(moves, tick)),
    h("ol.sequence", items.map(row)),
    h(
      "p.muted",
      onsets.length > MOST_ONSETS && `${counted(onsets.length - MOST_ONSETS, "later onset")} left out. `,
      "Onsets are estimates, and a small change is dated late. What came first need not be the cause.",
    ),
  ];
}
