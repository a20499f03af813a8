// The forms of operators' actions.
import { actionDialog, confirmed, field, newId } from "./action-form.js";
import { get, post } from "./client.js";
import { callout, fact, h, put } from "./dom.js";
import { preference } from "./frame.js";
import { headline } from "./incident.js";
import { chosen } from "./place.js";
import {
  change,
  counted,
  duration,
  moment,
  ms,
  sensorName,
  sensorNames,
  wallTime,
  zone,
  zoneName,
} from "./words.js";

const HOUR_MS = 36e5;
const UNTIL_DEPLOYED = "It holds until it is undone, or another model is deployed.";
const UNTIL_LEARNED =
  "It holds until it is undone. Later models learn the new level, once there are enough readings of it.";

function sensorChecks(rows) {
  const check = ({ name, checked, detail }, place) =>
    h(
      "label",
      h("input", { type: "checkbox", name: "sensor", value: place, checked }),
      sensorName(name),
      h("span.muted", detail),
    );
  return h("fieldset.checks", h("legend", "Sensors"), rows.map(check));
}

// By place, since a form would rewrite a line break in a name.
function checkedNames(form, rows) {
  if (!form.has("sensor")) throw new Error("Tick at least one sensor.");
  return form.getAll("sensor").map((place) => rows[place].name);
}

export function acknowledge(incident) {
  actionDialog({
    title: "Acknowledge the incident",
    says: [
      headline(incident),
      ". This tells others that you have seen it so far. If it pages again, it asks again.",
    ],
    verb: "Acknowledge",
    order: () => ({ kind: "acknowledge", incident: incident.id, page: incident.page }),
  });
}

export const LABEL_EFFECTS = {
  real: "No model will learn it as normal, and every later one must still find it.",
  false:
    "From the next tick the incident is over, and the same change of these sensors pages no more. " +
    "A larger or a different one still does. It can be undone.",
};
const sending = new Set(); // incidents whose label awaits its answer

/** One click, once the operator's name is known. The form is for the first time, and for whatever goes wrong. */
function label(incident, verdict) {
  const [id, by, order] = [
    newId(),
    preference("by"),
    { kind: "label", incident: incident.id, label: verdict },
  ];
  const ask = () =>
    actionDialog({
      id,
      title: verdict === "real" ? "Label it a real fault" : "Label it a false alarm",
      says: [headline(incident), ". ", LABEL_EFFECTS[verdict]],
      verb: "Label",
      order: () => order,
    });
  if (!by) return ask();
  sending.add(incident.id);
  post("actions", { id, by, note: "", ...order })
    .then(confirmed, () => ask().form.requestSubmit())
    .finally(() => sending.delete(incident.id));
}

export function labelButtons(incident) {
  // The second half of a double click may fall on another incident, which has taken this one's place.
  const isRepeat = (event, verdict) =>
    event.detail > 1 || sending.has(incident.id) || incident.label === verdict;
  const button = ([verdict, words]) =>
    h(
      "button",
      {
        "data-key": `${verdict} ${incident.id}`,
        "aria-pressed": String(incident.label === verdict),
        title: LABEL_EFFECTS[verdict],
        onclick: (event) => void (isRepeat(event, verdict) || label(incident, verdict)),
      },
      words,
    );
  return h(
    ".choice",
    { role: "group", "aria-label": "Real or false?" },
    Object.entries({ real: "Real", false: "False" }).map(button),
  );
}

export function shelve(sensors) {
  const rows = sensors.map((sensor, place) => ({
    name: sensor.name,
    checked: !place,
    detail: sensor.change && change(sensor),
  }));
  const lengths = h(
    "datalist",
    { id: "lengths" },
    ["30m", "1h", "8h", "1d", "7d"].map((value) => h("option", { value })),
  );
  const length = h("input", {
    name: "for",
    value: "8h",
    required: true,
    list: "lengths",
    autocomplete: "off",
  });
  actionDialog({
    title: "Shelve sensors",
    says: "They are not watched for this time, and then come back by themselves.",
    fields: [sensorChecks(rows), field("For", length, "Such as 30m, 8h or 7d."), lengths],
    verb: "Shelve",
    order: (form) => ({ kind: "shelve", sensors: checkedNames(form, rows), for: form.get("for") }),
  });
}

export function rebaseline(incident) {
  const list = h("div", h("p.empty", "Measuring…"));
  const lasting = h("p.muted");
  let rows = [];
  const { submit } = actionDialog({
    title: "Accept the new level as normal",
    says:
      "For a change that was meant, such as a new set point. From the next tick these sensors are watched at " +
      "their new level, so going back to the old one would page. The incident ends once none of its sensors is off.",
    fields: [list, lasting],
    verb: "Accept as normal",
    order: (form) => ({
      kind: "rebaseline",
      incident: incident.id,
      page: incident.page,
      sensors: checkedNames(form, rows),
      offsets: form.getAll("sensor").map((place) => rows[place].size),
    }),
  });
  submit.disabled = true;
  const none =
    "No sensor of the incident is up or down now. Any other change can be shelved, or labelled false.";
  get("status").then(
    ({ learning }) => put(lasting, learning.state === "off" ? UNTIL_DEPLOYED : UNTIL_LEARNED),
    () => {}, // the list below tells of the failure
  );
  get("shifts").then(
    (shifts) => {
      rows = incident.sensors
        .filter(({ name }) => Object.hasOwn(shifts, name))
        .map((sensor) => ({
          ...sensor,
          size: shifts[sensor.name],
          change: shifts[sensor.name] > 0 ? "up" : "down",
        }))
        .map((sensor) => ({ ...sensor, checked: true, detail: change(sensor) }));
      put(list, rows.length ? sensorChecks(rows) : callout("warn", none));
      submit.disabled = !rows.length;
    },
    (error) => put(list, callout("warn", error.message)),
  );
}

/** The time that a field names on the chosen clock. One that the clocks skip or repeat is refused. */
function instant(name, text) {
  if (!text) return undefined;
  const at = +new Date(zone.utc ? `${text}Z` : text);
  const reads = (time) => wallTime(time).startsWith(text);
  const words = `${name}: ${text.replace("T", " ")}`;
  if (!reads(at))
    throw new Error(`${words} does not exist here, since the clocks go forward. Give another time.`);
  if (reads(at + HOUR_MS) || reads(at + HOUR_MS / 2))
    throw new Error(
      `${words} comes twice here, since the clocks go back. Give another time, or switch to UTC.`,
    );
  return new Date(at).toISOString();
}

/** `now` is the plant's time, which in a replay is not the clock's. */
export function maintenance(now) {
  const when = (name, more) => h("input", { type: "datetime-local", name, ...more });
  const until = when("until", { required: true, value: wallTime(now + 4 * HOUR_MS).slice(0, 16) });
  const sensors = h("textarea", { name: "sensors", rows: 2, spellcheck: "false" });
  const asset = h("input", { name: "asset", value: chosen("asset"), spellcheck: "false" });
  const parts = {
    sensors: field("Sensors", sensors, "One a line: names, or patterns such as pump07.*"),
    asset: field("Asset", asset, "With all that is in it."),
  };
  function oninput() {
    for (const [name, part] of Object.entries(parts)) {
      part.hidden = extent.value !== name;
      part.children[1].required = !part.hidden;
    }
  }
  // Nothing is chosen at first, so that a stray Enter pauses nothing.
  const extents = { "": "Choose…", sensors: "Some sensors", asset: "An asset", plant: "The whole plant" };
  const extent = h(
    "select",
    { name: "extent", required: true, oninput },
    Object.entries(extents).map(([value, words]) => h("option", { value }, words)),
  );
  oninput();
  actionDialog({
    title: "Plan a maintenance window",
    says: `What you choose is not watched during the window. Times are in ${zone.utc ? "UTC" : `local time, now ${zoneName(now)}`}.`,
    fields: [
      field("What to pause", extent),
      Object.values(parts),
      h(".pair", field("From", when("from"), "Leave it empty to start now."), field("Until", until)),
    ],
    verb: "Plan the window",
    order: (form) => ({
      kind: "maintenance",
      from: instant("From", form.get("from")),
      until: instant("Until", form.get("until")),
      sensors: extent.value === "sensors" ? sensors.value.split(/\r?\n/).filter((line) => line.trim()) : null,
      asset: extent.value === "asset" ? asset.value.trim() : null,
    }),
  });
}

export function undo(action, subject) {
  actionDialog({
    title: "Undo this action",
    says: [subject, ". It ends now, and stays in the audit trail."],
    verb: "Undo",
    order: () => ({ kind: "undo", undoes: action.id }),
  });
}

function storedModel({ facts, baseline_from: from, baseline_until: until, ...model }, terms) {
  const at = terms.findIndex((term) => term.model === facts.id);
  const [began, ended] = [terms[at]?.from, terms[at - 1]?.from];
  return [
    h(
      "dl.facts",
      fact("Made", model.learned_by_itself ? "By learning" : "By hand"),
      from && fact("Learned from", duration(ms(until) - ms(from)), `until ${moment(until)}`),
      ended && fact("In use until", moment(ended), `from ${began ? moment(began) : "the first reading"}`),
      fact("Watches", counted(facts.sensors, "sensor")),
    ),
    model.lacks_count > 0 &&
      callout("warn", "It does not watch ", sensorNames(model.lacks, 5, model.lacks_count), "."),
  ];
}

export function rollBack({ earlier: model, terms }) {
  const about = h(".stack", h("p.empty", "Fetching the model…"));
  actionDialog({
    title: "Roll the model back",
    says: `Model ${model} takes over again from the next tick. Applied settings, shelves and maintenance windows stay. Another rollback goes further back.`,
    fields: about,
    verb: "Roll back",
    order: () => ({ kind: "switch", model }),
  });
  get("model/earlier").then(
    (found) => put(about, storedModel(found, terms)),
    (error) => put(about, callout("warn", error.message)),
  );
}
