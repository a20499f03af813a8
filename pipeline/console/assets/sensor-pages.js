// The list of sensors, and the page of one.
import { feed, filterBox, get, pagedList, searchBox } from "./client.js";
import { shelve } from "./dialogs.js";
import { badge, callout, card, choice, fact, h, refresh, table } from "./dom.js";
import { assetName, keyTo, traceRemark } from "./incident.js";
import { actionTable, heading, incidentTable, sensorLink, signed } from "./parts.js";
import { choose, chosen, href, scope } from "./place.js";
import { traceChart } from "./trace-chart.js";
import { amount, band, duration, moment, sensorName, visible } from "./words.js";

const STATES = {
  incident: ["alarm", "alarm", "In an incident"],
  silent: ["warn", "blind", "Silent"],
  shelved: ["warn", "pause", "Shelved"],
  maintenance: ["warn", "pause", "In maintenance"],
  rebaselined: ["plain", "level", "New normal"],
};
const SPANS = [
  ["", "Latest"],
  ["1h", "Hour"],
  ["8h", "8 hours"],
  ["1d", "Day"],
  ["7d", "Week"],
];

const stateBadges = ({ states }) =>
  states.length > 0 &&
  h(
    "span.badges",
    states.map((state) => badge(...STATES[state])),
  );

const bandOf = ({ low, high, unit }) => `${band(low, high)} ${visible(unit ?? "")}`;

const TOO_COARSE =
  "That is more than its whole normal range, so only a gross fault would show. The model cannot explain how it " +
  "moves. Learn from a longer baseline that covers all of its running, or, in the plant file, give what drives it " +
  "the role “input”, or say with “off_when” when its machine is off.";

function smallestChange({ smallest_change: size, found_in_s: seconds, unit }) {
  if (size == null) return fact("Smallest change found", "Not known", "the model does not say");
  return fact(
    "Smallest change found",
    amount(size, unit),
    seconds > 0 && `if it lasts about ${duration(1e3 * seconds)}`,
  );
}

export function sensorsPage() {
  const search = searchBox("Search: a name, or pump07.*", () => list.restart());
  const options = Object.entries(STATES).map(([value, [, , words]]) => [value, words]);
  const state = filterBox("State", "state", [["", "Any state"], ...options], () => list.restart());
  const row = (sensor) => [
    sensorLink(sensor.name),
    stateBadges(sensor),
    h("span.time", bandOf(sensor)),
    sensor.treatment,
  ];
  const draw = (sensors) => table(["Sensor", "State", "Normal band", "Treatment"], sensors.map(row));
  const list = pagedList(
    "sensors",
    () => ({ q: chosen("q"), state: chosen("state"), ...scope() }),
    draw,
    () => "No sensor matches.",
  );
  return {
    title: "Sensors",
    nodes: [heading("Sensors", search, state), h("section.card", list.nodes)],
    update: list.poll,
  };
}

export function sensorPage(name) {
  const [facts, note, key, chart] = [h("dl.facts"), h("div"), h("div"), traceChart(280)];
  const cure = h("div");
  let last = chosen("last");
  let now;
  const trace = feed(
    () => get("sensor/trace", { name, last }),
    ({ traces, note: words }) => {
      const [found] = traces;
      const remark = found && traceRemark(found);
      refresh(note, words && callout("plain", words));
      refresh(key, remark && h("p.muted", remark), keyTo(traces, true));
      chart.hidden = !found;
      chart.removeAttribute("aria-busy");
      if (!found) return;
      const { series, from_ms: from, until_ms: until } = found;
      chart.show({
        trace: found,
        series,
        from,
        until,
        label: `Readings of ${visible(name)}.`,
        subject: last,
      });
    },
  );
  function look(span) {
    last = span;
    choose({ last });
    chart.setAttribute("aria-busy", "true");
    trace.reload();
  }
  const query = () => ({ sensor: name });
  const incidents = pagedList(
    "incidents",
    query,
    (found) => incidentTable(found, now),
    () => "It has been in no incident.",
    10,
  );
  const actions = pagedList("actions", query, actionTable, () => "Nobody has acted on it.", 10);
  const readings = card(
    "Readings",
    choice("Time shown", SPANS, last, look),
    facts,
    cure,
    trace.problem,
    note,
    chart,
    key,
  );
  readings.hidden = true;
  const source = feed(
    () => get("sensor", { name }),
    (sensor) => {
      readings.hidden = false;
      const moved = sensor.offset !== 0 && `moved by ${signed(sensor.offset)} since the fit`;
      refresh(
        facts,
        fact(
          "State",
          stateBadges(sensor) || "Nothing to report",
          sensor.silent_since && `no reading since ${moment(sensor.silent_since)}`,
        ),
        sensor.asset &&
          fact("Asset", h("a", { href: href("", "", { asset: sensor.asset }) }, assetName(sensor.asset))),
        fact("Normal band", bandOf(sensor), moved),
        smallestChange(sensor),
        fact("Treatment", sensor.treatment),
      );
      refresh(
        cure,
        sensor.too_coarse &&
          callout(
            "warn",
            `No change under ${amount(sensor.smallest_change, sensor.unit)} would be found. ${TOO_COARSE}`,
          ),
      );
      trace.poll();
    },
  );
  function update(overview) {
    now = overview.last_tick;
    [source, incidents, actions].forEach((part) => part.poll());
  }
  const top = heading(sensorName(name), h("button", { onclick: () => shelve([{ name }]) }, "Shelve…"));
  return {
    title: visible(name),
    nodes: [
      top,
      source.problem,
      readings,
      card("Incidents", null, incidents.nodes),
      card("Actions", null, actions.nodes),
    ],
    update,
  };
}
