// The two cards of an incident's page that look beyond its own sensors.
import { sweepCharts } from "./charts.js";
import { feed, get } from "./client.js";
import { card, h, refresh } from "./dom.js";
import { assetName, incidentMarks } from "./incident.js";
import { machinePanel } from "./machine.js";
import { KINDS, actionSubject, sensorLink } from "./parts.js";
import { sequenceOf } from "./sequence.js";
import { moment, ms, visible } from "./words.js";

/** The start and the end of each action, where they fall in the time that was looked at. */
function actionTimes({ actions, from_ms: from, until_ms: until }) {
  const words = (action) => [
    KINDS[action.kind],
    " ",
    actionSubject(action),
    ", by ",
    h("bdi", visible(action.by)),
  ];
  return actions
    .flatMap((action) => [
      [action.from, words(action)],
      [action.until, ["Ended: ", words(action)]],
    ])
    .filter(([time]) => time && from <= ms(time) && ms(time) <= until);
}

export function surroundings(route) {
  const [order, extent, panel] = [
    h(".stack", h("p.empty", "Fetching the readings…")),
    h("span.muted"),
    machinePanel(sensorLink),
  ];
  let incident, view;
  // The order is always read from the time around the alarm, whose readings are the finest.
  const source = feed(
    () => Promise.all(["alarm", view].map((view) => get(`${route}/machine`, { view }))),
    ([near, shown]) => {
      refresh(order, sequenceOf(incident, near.neighbours, near.tick_ms, actionTimes(near), sensorLink));
      refresh(extent, assetName(shown.asset), `, from ${moment(shown.from_ms)} to ${moment(shown.until_ms)}`);
      panel.show(shown, incidentMarks(incident), view);
      sweepCharts();
    },
  );
  function update(latest, wanted) {
    const fetch = view === wanted ? source.poll : source.reload;
    [incident, view] = [latest, wanted];
    fetch();
  }
  return {
    nodes: [
      card("What came first", null, source.problem, order),
      card("The rest of the machine", extent, panel),
    ],
    update,
  };
}
