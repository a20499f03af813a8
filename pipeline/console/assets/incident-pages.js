// The history of incidents, and the page of one.
import { asDrawn } from "./as-drawn.js";
import { sweepCharts } from "./charts.js";
import { address, feed, filterBox, get, pagedList, searchBox, zoneQuery } from "./client.js";
import { LABEL_EFFECTS, acknowledge, labelButtons, rebaseline, shelve } from "./dialogs.js";
import { callout, card, choice, h, icon, pager, refresh } from "./dom.js";
import {
  VIEW_NAMES,
  eventTable,
  headline,
  incidentFacts,
  keyTo,
  leadersOf,
  sensorTable,
  stateBadges,
  traceGrid,
} from "./incident.js";
import { acknowledgementBadge, actionTable, heading, incidentTable, linkTo, sensorLink } from "./parts.js";
import { choose, chosen, chosenNumber, scope } from "./place.js";
import { likestWords, similarTable } from "./seen-before.js";
import { surroundings } from "./surroundings.js";

const SENSORS_AT_ONCE = 6;
const INCIDENT_STATES = [
  ["", "Any state"],
  ["open", "Open"],
  ["urgent", "Open, and urgent"],
  ["settled", "Standing or drifting"],
  ["cleared", "Cleared"],
];

export function incidentsPage() {
  let now;
  const query = () => ({ q: chosen("q"), state: chosen("state"), ...scope(), ...zoneQuery() });
  const download = h("a.button", { href: address("incidents.csv", query()), download: true }, "Export CSV");
  function restart() {
    download.href = address("incidents.csv", query());
    list.restart();
  }
  const search = searchBox("Search: pump07.*, 1 Feb, an id", restart);
  const empty = () =>
    search.value || chosen("state") ? "No incident matches." : "There has been no incident.";
  const list = pagedList("incidents", query, (incidents) => incidentTable(incidents, now), empty);
  function update(overview) {
    now = overview.last_tick;
    list.poll();
  }
  const states = filterBox("State", "state", INCIDENT_STATES, restart);
  return {
    title: "Incidents",
    nodes: [heading("Incidents", search, states, download), h("section.card", list.nodes)],
    update,
  };
}

export function incidentPage(id) {
  const route = `incidents/${encodeURIComponent(id)}`;
  const [sign, words, buttons, facts] = [h("span.sign"), h(".words"), h(".buttons"), h(".wide")];
  const verdict = h("section.verdict", sign, words, buttons, facts);
  const [note, turner, members, events] = [
    h("div", h("p.empty", "Fetching the readings from Kafka…")),
    h("div"),
    h("div"),
    h("div"),
  ];
  const grid = traceGrid({ link: sensorLink });
  const [around, similar] = [surroundings(route), h("div")];
  let told, incident, now; // as the API tells it, and as it is drawn
  let drawn = [[]];
  let [view, offset] = [
    Object.hasOwn(VIEW_NAMES, chosen("view")) ? chosen("view") : "whole",
    chosenNumber("traces_from"),
  ];

  const traces = feed(
    () => get(`${route}/traces`, { view, offset }),
    (found) => {
      drawn = [view === "alarm" ? [] : found.traces, found.traces];
      tell();
      grid.show(incident, found, view).removeAttribute("aria-busy");
      refresh(note, found.note && callout("plain", found.note));
      refresh(
        turner,
        keyTo(found.traces, true),
        pager(offset, SENSORS_AT_ONCE, incident.sensors.length, (next) => look(view, next)),
      );
      sweepCharts();
    },
  );
  function look(...wanted) {
    [view, offset] = wanted;
    choose({ view, traces_from: offset });
    grid.setAttribute("aria-busy", "true");
    traces.reload();
    around.update(incident, view);
  }
  const trail = pagedList(
    "actions",
    () => ({ incident: id }),
    actionTable,
    () => "Nobody has acted on it yet.",
  );
  const body = h(
    ".stack",
    { hidden: true },
    verdict,
    card(
      "Readings",
      choice("Time shown", Object.entries(VIEW_NAMES), view, (next) => look(next, offset)),
      traces.problem,
      note,
      grid,
      turner,
    ),
    around.nodes,
    card("Seen before", null, similar),
    card("Events", null, events),
    card("Sensors", null, members),
    card("Notes and actions", null, trail.nodes),
  );

  function tell() {
    incident = asDrawn(told, ...drawn);
    const { cleared, acknowledged } = incident;
    const tone = cleared ? "plain" : incident.standing || incident.severity === "warning" ? "warn" : "alarm";
    body.hidden = false;
    verdict.className = `verdict ${tone}`;
    refresh(sign, icon(cleared ? "good" : tone));
    const state = h(
      "p.seen",
      stateBadges(incident),
      acknowledgementBadge(incident),
      h("span.muted", `Incident ${incident.id.slice(0, 8)}`),
    );
    refresh(
      words,
      h("h1", headline(incident)),
      state,
      (cleared || incident.standing) && incident.detail && h("p", incident.detail),
      incident.similar.length > 0 && h("p", likestWords(incident.similar, linkTo)),
    );
    refresh(
      buttons,
      labelButtons(incident),
      h(
        acknowledged ? "button" : "button.primary",
        { onclick: () => acknowledge(incident) },
        acknowledged ? "Add a note" : "Acknowledge",
      ),
      !cleared && h("button", { onclick: () => shelve(leadersOf(incident)) }, "Shelve…"),
      !cleared && h("button", { onclick: () => rebaseline(incident) }, "Accept as normal…"),
    );
    refresh(
      facts,
      incidentFacts(incident, now ?? incident.opened, "Not yet"),
      !cleared &&
        !incident.label &&
        h("p.muted.effect", h("strong", "If you answer False. "), LABEL_EFFECTS.false),
    );
    refresh(similar, similarTable(incident.similar, linkTo));
    refresh(members, sensorTable(incident, sensorLink));
    refresh(events, eventTable(incident));
  }
  function show(found) {
    told = found;
    tell();
    traces.poll();
    around.update(incident, view);
    trail.poll();
  }
  const source = feed(() => get(route), show);
  function update(overview) {
    now = overview.last_tick;
    source.poll();
  }
  return { title: `Incident ${id.slice(0, 8)}`, nodes: [source.problem, body], update };
}
