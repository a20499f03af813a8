// The overview's open incidents: the urgent ones with their traces, then those that stand or drift.
import { asDrawn } from "./as-drawn.js";
import { feed, get } from "./client.js";
import { acknowledge, labelButtons, rebaseline } from "./dialogs.js";
import { arrange, callout, card, h, refresh, table } from "./dom.js";
import { assetName, keyTo, onsetOf, stateBadges, traceGrid } from "./incident.js";
import { acknowledgementBadge, incidentLink, linkTo, sensorLink, time } from "./parts.js";
import { href } from "./place.js";
import { likestWords } from "./seen-before.js";
import { duration, moment, ms, visible, zoneName } from "./words.js";

const DRAWN = 3; // incidents, and sensors of each

const theRest = ({ total, items }, state) =>
  total > items.length &&
  h(
    "a",
    { href: href("incidents", "", { state }) },
    `All ${total.toLocaleString("en")}, the most urgent first`,
  );

const acknowledgeButton = (incident) =>
  !incident.acknowledged &&
  h(
    "button.primary",
    { "data-key": `acknowledge ${incident.page}`, onclick: () => acknowledge(incident) },
    "Acknowledge",
  );

function urgentRow(id) {
  const [words, buttons, note] = [h(".words"), h(".buttons"), h(".stack")];
  const grid = traceGrid({ lead: false, height: 150, link: sensorLink });
  const route = `incidents/${encodeURIComponent(id)}`;
  const traces = feed(
    () => Promise.all([get(route), get(`${route}/traces`, { view: "whole", limit: DRAWN })]),
    ([incident, found]) => {
      grid.show(asDrawn(incident, found.traces), found);
      refresh(note, found.note && callout("plain", found.note));
      [row.traces, similar] = [found.traces, incident.similar];
      tell();
    },
  );
  const drawing = h(".stack", traces.problem, note, grid);
  const row = h("article.incident", h("header", words, buttons), drawing);
  grid.classList.add("three");
  let latest, now;
  let similar = [];
  function tell() {
    const incident = asDrawn(latest, drawing.hidden ? [] : (row.traces ?? []));
    const [onset, seen] = [onsetOf(incident), incident.acknowledgements.at(-1)];
    refresh(
      words,
      h("h3", incidentLink(incident)),
      h(
        "p.seen",
        h("span.badges", stateBadges(incident), acknowledgementBadge(incident)),
        incident.kind && h("strong", assetName(incident.asset)),
        h("span", `since about ${moment(onset)} ${zoneName(onset)}, for ${duration(ms(now) - ms(onset))}`),
        seen &&
          h("span.muted", h("bdi", visible(seen.by)), seen.note && [": ", h("bdi", visible(seen.note))]),
      ),
      similar.length > 0 && h("p", likestWords(similar, linkTo)),
    );
    refresh(buttons, labelButtons(incident), acknowledgeButton(incident));
  }
  row.show = (incident, time, drawn) => {
    [latest, now, drawing.hidden] = [incident, time, !drawn];
    tell();
    if (drawn) traces.poll();
  };
  return row;
}

export function urgentIncidents() {
  const [list, foot] = [h("div"), h(".stack")];
  const element = h("section.card.urgent", { "aria-label": "Open incidents", hidden: true }, list, foot);
  let rows = new Map();
  element.update = ({ urgent, last_tick: now }) => {
    rows = new Map(urgent.items.map(({ id }) => [id, rows.get(id) ?? urgentRow(id)]));
    element.hidden = !urgent.total;
    arrange(list, [...rows.values()]);
    urgent.items.forEach((incident, at) => rows.get(incident.id).show(incident, now, at < DRAWN));
    refresh(foot, keyTo([...rows.values()].flatMap((row) => row.traces ?? [])), theRest(urgent, "urgent"));
  };
  return element;
}

export function settledIncidents() {
  const list = h("div");
  const element = card(
    "Standing changes and drift",
    h("span.muted", "Each stays open until it is repaired or accepted."),
    list,
  );
  element.hidden = true;
  const row = (incident) => [
    incidentLink(incident),
    h("span.asset", assetName(incident.asset)),
    time(onsetOf(incident)),
    h("span.badges", stateBadges(incident), acknowledgementBadge(incident)),
    h(
      "button",
      { "data-key": `accept ${incident.page}`, onclick: () => rebaseline(incident) },
      "Accept as normal…",
    ),
  ];
  element.update = ({ settled }) => {
    element.hidden = !settled.total;
    refresh(
      list,
      table(["What changed", "Asset", "Since about", "State", ""], settled.items.map(row)),
      theRest(settled, "settled"),
    );
  };
  return element;
}
