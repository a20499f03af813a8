// The parts of an incident's page that the report and the console share.
import { arrange, badge, bar, fact, h, icon, refresh, table } from "./dom.js";
import { measureOf } from "./measure-chart.js";
import { offsetAt, traceChart } from "./trace-chart.js";
import {
  amount,
  band,
  change,
  clock,
  counted,
  day,
  duration,
  moment,
  ms,
  number,
  percent,
  sensorName,
  sensorNames,
  visible,
  zoneName,
} from "./words.js";

export const VIEW_NAMES = { whole: "Whole incident", alarm: "Around the alarm", latest: "Latest" };
const EVENT_NAMES = {
  opened: "Opened",
  updated: "Paged again",
  eased: "Eased",
  standing: "Standing",
  cleared: "Cleared",
};

/** By sensor, since when it has sent nothing. What is known of such a sensor is not of the present. */
export const silences = new Map();

const isPage = ({ event }) => event === "opened" || event === "updated";
const partOf = (event, name) => event.subjects.find((sensor) => sensor.name === name);

export const changeLabel = (sensor) =>
  h("span.change", icon(sensor.recovered ? "check" : sensor.change), change(sensor));

export const assetName = (asset) => (asset ? h("bdi", visible(asset)) : "the plant");

/** The sensors that are still off. Once it has cleared, those that opened it lead, as they were then. */
export function leadersOf({ sensors, events, cleared, kind, set_aside: aside = [] }) {
  const off = sensors.filter(({ name, recovered }) => !recovered && !aside.includes(name));
  if (!cleared && off.length) return off;
  const [first] = kind && !off.length ? events[0].subjects : off;
  return first ? [first, ...sensors.filter(({ name }) => name !== first.name)] : sensors;
}

/** "XMV_10 is up by 3.7", and how many changed with it. */
export function headline(incident) {
  const [lead, ...rest] = leadersOf(incident);
  if (!lead) return "Many sensors moved a little";
  const count = rest.length + incident.more_sensors;
  const others = count > 0 && [
    " ",
    h("span.others", `and ${count.toLocaleString("en")} more ${count > 1 ? "sensors" : "sensor"} changed`),
  ];
  const silent = !incident.cleared && silences.has(lead.name);
  return [
    sensorName(incident.sensors.find(({ name }) => name === lead.name)?.short_name ?? lead.name),
    ` ${incident.cleared || silent ? "was" : "is"} ${change(lead)}`,
    silent && ", then fell silent",
    others,
  ];
}

/** When the sensor of the headline began to change. */
export const onsetOf = (incident) => (incident.kind && leadersOf(incident)[0]?.onset) || incident.onset;

export const labelBadge = (label) =>
  label && badge("plain", "check", label === "real" ? "Real fault" : "False alarm");

export function stateBadges({ cleared, standing, kind, severity, label }, open = "Open") {
  const tone = severity === "warning" ? "warn" : "alarm";
  return [
    cleared
      ? badge("plain", "check", "Cleared")
      : standing
        ? badge("warn", "level", "Standing")
        : badge(tone, tone, open),
    kind === "drift" && badge("plain", "wait", "Drift"),
    labelBadge(label),
  ];
}

export const lengthOf = (incident, now) => duration(ms(incident.cleared ?? now) - ms(incident.onset));

export function incidentFacts(incident, now, stillOpen) {
  const { onset, opened, cleared } = incident;
  const [delay, pages] = [ms(opened) - ms(onset), incident.events.filter(isPage)];
  return h(
    "dl.facts",
    incident.kind &&
      fact(
        "Asset",
        assetName(incident.asset),
        Object.entries(incident.labels)
          .map(([name, value]) => `${name}: ${visible(value)}`)
          .join(", "),
      ),
    fact("Began about", `${clock(onset)} ${zoneName(onset)}`, day(onset)),
    fact("Alarm", clock(opened), delay ? `${duration(delay)} after it began` : "at once"),
    fact(
      "Paged",
      pages.length === 1 ? "Once" : counted(pages.length, "time"),
      pages.length > 1 && `last at ${clock(pages.at(-1).time)}`,
    ),
    fact("Cleared", cleared ? clock(cleared) : stillOpen, cleared && day(cleared)),
    fact(cleared ? "Lasted" : "So far", lengthOf(incident, now)),
  );
}

export const traceKey = (withPauses = false, normal = "normal band") =>
  h(
    "p.key",
    h("span", h("i.swatch.reading"), "readings"),
    h("span", h("i.swatch.normal"), normal),
    withPauses && h("span", h("i.swatch.paused"), "not watched"),
    h("span", "▴ off the scale"),
    h("span.hint", "Drag to zoom, double-click to go back."),
  );

/** The sensor's own onset, each page that it caused, and each time that it came back. */
function marksOf(incident, sensor) {
  const own = incident.events.filter(
    (event) => event.sensors.includes(sensor.name) || partOf(event, sensor.name),
  );
  const pages = own.filter(isPage);
  const first = pages[0] ?? incident.events[0];
  // In stored alarms with no kind, an onset is that of its strongest excursion, which may follow its alarm.
  const onsets = [partOf(first, sensor.name)?.onset, sensor.onset].filter(
    (onset) => onset && (incident.kind || ms(onset) <= ms(first.time)),
  );
  const back = own.filter((event) => event.event === "eased" && partOf(event, sensor.name)?.recovered);
  return [
    ...(pages.length ? pages : [first]).map(({ time }) => ["alarm", time]),
    ...[...new Set(onsets.length ? onsets : [incident.onset])].map((onset) => ["onset", onset]),
    ...back.map(({ time }) => ["recovered", time]),
    ["cleared", incident.cleared],
  ];
}

export const incidentMarks = ({ onset, opened, cleared }) =>
  Object.entries({ alarm: opened, onset, cleared });

/** What is so of a sensor now, and what was so if it no longer is. */
function sensorState(incident, sensor) {
  const then = incident.events
    .filter(isPage)
    .map((event) => partOf(event, sensor.name))
    .find(Boolean);
  if (sensor.recovered) return [changeLabel(sensor), then && h("span.muted", ` (was ${change(then)})`)];
  const silent = !incident.cleared && silences.get(sensor.name);
  return [
    changeLabel(sensor),
    incident.set_aside.includes(sensor.name) && [" ", badge("plain", "pause", "Shelved or accepted")],
    silent && [" ", badge("warn", "blind", `Silent since ${clock(silent)}`)],
  ];
}

/** What the chart leaves to say: its fixed band, or that its readings end early. */
export function traceRemark(trace, at = Infinity) {
  const { times_ms: times, step_ms: step } = trace.series;
  if (!times.length) return "no readings in this time";
  const usual = Math.max(step, (times.at(-1) - times[0]) / times.length);
  if (trace.until_ms - times.at(-1) > 20 * usual) return `no reading after ${moment(times.at(-1))}`;
  if (trace.expected) return trace.expected.derived ? "drawn as it is judged, not as it is read" : "";
  const offset = offsetAt(trace, Math.min(at, trace.until_ms));
  return `normal ${band(trace.low + offset, trace.high + offset)}${offset ? ", as an operator moved it" : ""}`;
}

/** Adds the chart of a sensor's scatter or rhythm under that of its readings, or takes it away. */
function showMeasure(figure, measure, view) {
  if (!measure) return figure.children[2]?.remove();
  const { title, before, after, trace } = measure;
  const part = figure.children[2] ?? figure.appendChild(h(".measure", h("p"), traceChart(130)));
  const figures = ` ${number(before)} before the onset, and ${number(after)} after it`;
  refresh(part.firstChild, `${title}.`, h("strong", figures));
  part.lastChild.show({ ...view, trace, series: trace.series, label: `${title}:${figures}.` });
}

/** An element with `show(incident, traces, view)`, which keeps the charts that it has. One may be large. */
export function traceGrid({ lead = true, height = 170, link = sensorName } = {}) {
  const element = h(".traces");
  let figures = new Map();
  element.show = (incident, { traces }, view) => {
    const [earlier, leader] = [figures, leadersOf(incident)[0]?.name];
    figures = new Map();
    for (const trace of traces.toSorted((a, b) => (b.name === leader) - (a.name === leader))) {
      const large = lead && trace.name === leader;
      const key = `${large} ${trace.name}`;
      const figure =
        earlier.get(key) ??
        h(large ? "figure.lead" : "figure", h("figcaption"), traceChart(large ? 270 : height));
      figures.set(key, figure);
      const sensor = incident.sensors.find(({ name }) => name === trace.name) ?? {
        name: trace.name,
        change: "",
      };
      const marks = marksOf(incident, sensor);
      const opener = incident.sensors.length > 1 && incident.events[0].sensors.includes(trace.name);
      const remarks = [opener && "raised the alarm", traceRemark(trace, ms(marks[0][1]))].filter(Boolean);
      refresh(
        figure.firstChild,
        link(trace.name),
        h("span", sensorState(incident, sensor)),
        h("span.muted", remarks.join(" · ")),
      );
      const label = `Readings of ${visible(trace.name)}: ${[change(sensor), ...remarks].join("; ")}.`;
      const { series, from_ms: from, until_ms: until } = trace;
      const shown = { trace, series, marks, from, until, label, subject: view };
      figure.children[1].show(shown);
      showMeasure(
        figure,
        measureOf(trace, sensor.change, marks.find(([name]) => name === "onset")[1]),
        shown,
      );
    }
    return arrange(element, [...figures.values()]);
  };
  return element;
}

/** The key to some traces. */
export const keyTo = (traces, withPauses) =>
  traceKey(withPauses, traces.some(({ expected }) => expected) ? "expected value and its band" : undefined);

export function sensorTable(incident, link = sensorName) {
  const row = (sensor) => [
    link(sensor.name),
    sensorState(incident, sensor),
    ["up", "down"].includes(sensor.change) &&
      sensor.peak_size != null &&
      amount(sensor.peak_size, sensor.unit),
    h("span.time", moment(sensor.onset ?? incident.onset)),
    !sensor.recovered && h("span.share", bar(sensor.share), percent(sensor.share)),
  ];
  return [
    table(
      ["Sensor", "Change", "At its furthest", "Since about", "Share of the evidence"],
      incident.sensors.map(row),
    ),
    incident.more_sensors > 0 && h("p.muted", `And ${incident.more_sensors.toLocaleString("en")} more.`),
  ];
}

export function eventTable({ events }) {
  function row({ time, event, detail, subjects }) {
    const told = event === "standing" || event === "cleared" ? [] : subjects;
    return [
      h("span.time", moment(time)),
      [
        h("strong", EVENT_NAMES[event]),
        detail && h("span.muted", ` ${detail}`),
        told.slice(0, 3).map((sensor) => h("div", sensorName(sensor.name), ` ${change(sensor)}`)),
        told.length > 3 && h(".muted", "and more"),
      ],
    ];
  }
  return table(["Time", "Event"], events.map(row));
}

const NOTICE_NAMES = {
  silent: "Silent sensors",
  reporting: "Reporting again",
  idle: "Idle source",
  stalled: "Stalled worker",
  gap: "Gap",
  restored: "Restored",
};

export function noticeTable(notices) {
  const row = ({ time, written, event, detail, sensors }) => [
    // A notice has the latest tick's time, which stands still while a worker does.
    [
      h("span.time", written ? moment(written) : ms(time) ? moment(time) : "Before the first tick"),
      written &&
        ms(time) > 0 &&
        Math.abs(ms(written) - ms(time)) > 3e4 &&
        h("p.muted.time", `judged until ${moment(time)}`),
    ],
    NOTICE_NAMES[event] ?? event,
    [
      detail,
      sensors.length > 0 &&
        h(
          "div",
          sensorNames(
            sensors.map(({ name }) => name),
            16,
          ),
        ),
    ],
  ];
  return table(["Time", "Notice", "Detail"], notices.map(row));
}
