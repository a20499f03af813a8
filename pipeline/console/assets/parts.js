// Links, badges and tables that several pages show.
import { undo } from "./dialogs.js";
import { badge, h, table } from "./dom.js";
import { assetName, headline, lengthOf, stateBadges } from "./incident.js";
import { href } from "./place.js";
import { counted, localTimes, moment, number, sensorName, sensorNames, visible } from "./words.js";

const NAMES_SHOWN = 3;

export const sensorLink = (name) => namedLink(name, name);

export const namedLink = (name, shown) => h("a", { href: href("sensors", name) }, sensorName(shown));

export const incidentLink = (incident) =>
  h("a.wraps", { href: href("incidents", incident.id) }, headline(incident));

export const linkTo = (id, words) => h("a", { href: href("incidents", id) }, words);

export const time = (when) => h("span.time", moment(when));

export function acknowledgementBadge({ acknowledged, acknowledgements }) {
  if (acknowledged) return badge("plain", "check", "Acknowledged");
  return badge(
    "warn",
    "warn",
    acknowledgements.length ? "Paged again since acknowledged" : "Not acknowledged",
  );
}

export function incidentTable(incidents, now) {
  const row = (incident) => [
    [
      incidentLink(incident),
      h("p.muted", incident.kind && [assetName(incident.asset), " · "], incident.id.slice(0, 8)),
    ],
    time(incident.onset),
    h("span.time", lengthOf(incident, now ?? incident.opened)),
    h("span.badges", stateBadges(incident), acknowledgementBadge(incident)),
  ];
  return table(["What changed", "Began about", "Lasted", "State"], incidents.map(row));
}

export const KINDS = {
  acknowledge: "Acknowledged",
  shelve: "Shelved",
  maintenance: "Maintenance of",
  rebaseline: "Moved the normal of",
  undo: "Undid",
  label: "Labelled",
  rewind: "Set time back",
  switch: "Switched to model",
};
const STATES = {
  waiting: ["plain", "wait", "Waiting to start"],
  active: ["warn", "warn", "In force"],
  ended: ["plain", "check", "Ended"],
  undone: ["plain", "blind", "Undone"],
  lapsed: ["plain", "check", "Ended with its model"],
};

export const signed = (offset) => `${offset > 0 ? "+" : ""}${number(offset)}`;

export function actionSubject({ id, kind, sensors, offsets, asset, incident, undoes, label, model }) {
  if (kind === "acknowledge" || kind === "label")
    return [
      h("a", { href: href("incidents", incident), "data-key": id }, `incident ${incident.slice(0, 8)}`),
      label && ` ${label}`,
    ];
  if (kind === "undo") return `action ${undoes.slice(0, 8)}`;
  if (kind === "switch" || kind === "rewind") return model;
  if (!sensors) return "the whole plant";
  if (asset) return sensorName(asset);
  return [
    sensorNames(sensors, NAMES_SHOWN),
    offsets && ` by ${offsets.slice(0, NAMES_SHOWN).map(signed).join(", ")}`,
  ];
}

function allSensors({ id, sensors, offsets, asset }) {
  if (!sensors || (!asset && sensors.length <= NAMES_SHOWN)) return null;
  const lines = sensors.map((name, at) => visible(name) + (offsets ? ` ${signed(offsets[at])}` : ""));
  const summary = h("summary", { "data-key": `sensors of ${id}` }, counted(sensors.length, "sensor"));
  return h(
    "details",
    summary,
    h("p.note.listing", { tabindex: 0, "data-key": `list of ${id}` }, lines.join("\n")),
  );
}

export function actionTable(actions) {
  function row(action) {
    const { kind, state, from, until, undone_by: undone } = action;
    const remark = kind === "acknowledge" || kind === "label";
    const undoable = !undone && (state === "waiting" || state === "active" || (remark && state === "done"));
    const label = `Undo action ${action.id.slice(0, 8)}`;
    return [
      [
        KINDS[kind] ?? kind,
        " ",
        actionSubject(action),
        " ",
        h("code.muted", action.id.slice(0, 8)),
        action.note && h("p.note", action.note),
        !remark && allSensors(action),
      ],
      [h("bdi", visible(action.by)), h("p.muted", time(action.written))],
      !remark && [time(from), until && h("p.muted.time", `until ${moment(until)}`)],
      STATES[state] &&
        h(
          "span.badges",
          badge(...STATES[state]),
          undone && state !== "undone" && badge("plain", "wait", "Undo waiting"),
        ),
      undoable &&
        h(
          "button",
          { "aria-label": label, onclick: () => undo(action, [KINDS[kind], " ", actionSubject(action)]) },
          "Undo",
        ),
    ];
  }
  return table(["Action", "By", "From", "State", ""], actions.map(row));
}

export const heading = (title, ...tools) => h(".heading", h("h1", title), h(".filters", tools));

/** Our messages mark commands with backticks. */
export const commands = (text) =>
  text.split("`").map((part, place) => (place % 2 ? h("code", part) : localTimes(part)));
