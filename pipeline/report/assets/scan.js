// The page of `scan --report`.
import { asDrawn } from "./as-drawn.js";
import { sweepCharts } from "./charts.js";
import { card, choice, fact, h, icon, pager, put, table } from "./dom.js";
import { frame } from "./frame.js";
import {
  VIEW_NAMES,
  assetName,
  eventTable,
  headline,
  incidentFacts,
  incidentMarks,
  keyTo,
  lengthOf,
  noticeTable,
  sensorTable,
  stateBadges,
  traceGrid,
} from "./incident.js";
import { loadCard } from "./load.js";
import { lengthFact, modelWarnings, rateFact, reportData, reportFooter, timelineCard } from "./report.js";
import { machinePanel } from "./machine.js";
import { likestWords } from "./seen-before.js";
import { sequenceOf } from "./sequence.js";
import { counted, duration, moment, ms, percent, sensorNames, visible, zoneName } from "./words.js";

const scan = reportData();
scan.incidents = scan.incidents.map((incident) => {
  const { whole, alarm = whole } = scan.traces[incident.id] ?? {};
  return whole ? asDrawn(incident, whole.traces, alarm.traces) : incident;
});
const ROWS = 50;
// The report leads with its only incident, or else with the oldest that is still open.
const main = scan.incidents.find(
  ({ id, cleared }) => scan.traces[id] && (!cleared || scan.incidents.length === 1),
);
const STATISTIC_HINT = "The evidence that no incident holds yet. It falls back once one has opened.";

function verdict() {
  const { incidents, model, from_ms: from, until_ms: until } = scan;
  const count = incidents.length + scan.dropped;
  let [inIncident, reached] = [0, from]; // incidents overlap, and come in the order of their alarms
  for (const { opened, cleared } of incidents) {
    inIncident += Math.max(0, ms(cleared ?? until) - Math.max(reached, ms(opened)));
    reached = Math.max(reached, ms(cleared ?? until));
  }
  const open = incidents.filter(({ cleared }) => !cleared).length;
  const title = main ? headline(main) : count ? counted(count, "incident") : "No lasting shift";
  const onset = main?.onset;
  const tally = count > 0 && `${counted(count, "incident")}, ${open || "none"} still open at the end of `;
  const line = [main && `It began at about ${moment(onset)} ${zoneName(onset)}. `, tally || "In "];
  return h(
    `section.verdict.${count ? "alarm" : "good"}`,
    icon(count ? "alarm" : "good"),
    h(".words", h("h1", title), h("p", line, h("bdi", visible(scan.title)), ".")),
    h(
      "dl.facts",
      lengthFact("Recording", scan),
      fact(
        "Sensors",
        model.sensors.toLocaleString("en"),
        `${counted(scan.ticks, "tick")} of ${duration(model.tick_ms)}`,
      ),
      fact("In an incident", percent(inIncident / (until - from || 1)), "of the time"),
      rateFact(scan),
    ),
  );
}

const timeline = () => timelineCard("Timeline", STATISTIC_HINT, scan);

function incidentList() {
  const body = h("div");
  const row = (incident, number) => [
    scan.traces[incident.id]
      ? h("a", { href: `#incident-${number}` }, `Incident ${number}`)
      : `Incident ${number}`,
    [headline(incident), incident.asset && h("p.muted", assetName(incident.asset))],
    h("span.time", moment(incident.onset)),
    h("span.time", moment(incident.opened)),
    h("span.time", lengthOf(incident, scan.until_ms) + (incident.cleared ? "" : ", still open")),
  ];
  (function turn(offset) {
    const rows = scan.incidents
      .slice(offset, offset + ROWS)
      .map((incident, at) => row(incident, scan.dropped + offset + at + 1));
    put(
      body,
      table(["Incident", "What changed", "Began about", "Alarm", "Lasted"], rows),
      pager(offset, ROWS, scan.incidents.length, turn),
    );
  })(0);
  const traced = Object.keys(scan.traces).length;
  return card(
    "Incidents",
    traced < scan.incidents.length && h("span.muted", `The ${traced} longest have their traces below.`),
    body,
  );
}

function sectionLink(id, words) {
  const number = scan.dropped + scan.incidents.findIndex((each) => each.id === id) + 1;
  return scan.traces[id] ? h("a", { href: `#incident-${number}` }, words) : words;
}

function incidentSection(incident, place) {
  const views = scan.traces[incident.id];
  if (!views) return null;
  const number = scan.dropped + place + 1;
  const grid = traceGrid().show(incident, views.whole, "whole");
  const options = Object.keys(views).map((view) => [view, VIEW_NAMES[view]]);
  const switcher =
    options.length > 1 &&
    choice("Time shown", options, "whole", (view) => grid.show(incident, views[view], view));
  const state = stateBadges(incident, "Open at the end");
  const more = incident.sensors
    .map(({ name }) => name)
    .filter((name) => !views.whole.traces.some((trace) => trace.name === name));
  const [around, likest] = [scan.machines[incident.id], likestWords(scan.similar[incident.id], sectionLink)];
  const section = card(
    [h("span.muted", `Incident ${number} `), headline(incident), " ", state],
    switcher,
    incidentFacts(incident, scan.until_ms, "Not by the end"),
    likest && h("p", h("strong", "Seen before. "), likest, "."),
    grid,
    keyTo(views.whole.traces),
    more.length > 0 && h("p.muted", "Not drawn: ", sensorNames(more, 8), "."),
    more.length > 0 &&
      h("details", h("summary", `All ${incident.sensors.length} sensors`), sensorTable(incident)),
    around && [
      h("h3", "What came first"),
      sequenceOf(incident, around.neighbours, scan.model.tick_ms),
      h("h3", "The rest of the machine, around the alarm"),
      machinePanel().show(around, incidentMarks(incident)),
    ],
    h("details", h("summary", counted(incident.events.length, "event")), eventTable(incident)),
  );
  section.id = `incident-${number}`;
  return section;
}

function draw() {
  const { model, notices, incidents } = scan;
  put(
    document.getElementById("page"),
    verdict(),
    modelWarnings(scan),
    main && incidentSection(main, incidents.indexOf(main)),
    timeline(),
    incidents.length > 1 && incidentList(),
    incidents.map((incident, place) => incident !== main && incidentSection(incident, place)),
    incidents.length > 0 && loadCard(scan.load, scan.until_ms),
    notices.length > 0 &&
      card(
        "Gaps in cover",
        notices.length > ROWS && h("span.muted", `The latest ${ROWS}.`),
        noticeTable(notices.slice(-ROWS)),
      ),
    reportFooter(
      scan,
      model.notes.map((note) => h("p", note)),
    ),
  );
  sweepCharts();
}

frame({ label: h("span.muted", "Scan report"), utc: true, draw });
