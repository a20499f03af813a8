// The model: its age, what is being learned, what it does not watch, and the way back.
import { address, feed, get, pagedList } from "./client.js";
import { rollBack } from "./dialogs.js";
import { badge, bar, callout, card, fact, h, refresh, table } from "./dom.js";
import { coverOf } from "./health-page.js";
import { actionTable, commands, heading, time } from "./parts.js";
import { href } from "./place.js";
import { counted, duration, moment, sensorNames } from "./words.js";

const LEARNING = {
  off: ["plain", "pause", "Off"],
  waiting: ["plain", "wait", "Waiting"],
  learning: ["good", "wait", "Learning"],
  stopped: ["warn", "blind", "Stopped"],
  failed: ["warn", "warn", "Failed"],
};
const BY_HAND = "This model was deployed by hand, and stays until another is.";

function modelFacts({ facts, assets }, learning) {
  const { age_s: age, baseline_from: from, baseline_until: until, advice } = learning;
  return [
    h(
      "dl.facts",
      fact("Age", age == null ? "Not known" : duration(1e3 * Math.round(age)), "since its baseline ended"),
      from && fact("Learned from", duration(Date.parse(until) - Date.parse(from)), `until ${moment(until)}`),
      fact("Sensors", facts.sensors.toLocaleString("en"), assets > 0 && `in ${counted(assets, "asset")}`),
      fact("Tick", duration(facts.tick_ms)),
      fact("False alarms", `1 in ${duration(facts.false_alarm_every_ms)}`, "the rate asked of the fit"),
    ),
    [advice, ...facts.warnings].map((words) => words && callout("warn", commands(words))),
  ];
}

function learningParts({ state, detail, next_at: next, groups, groups_done: done, trial }) {
  return [
    h("p", detail ? commands(detail) : state === "off" && BY_HAND),
    groups > 0 &&
      h(
        "p.share",
        bar(done / groups),
        `${done.toLocaleString("en")} of ${counted(groups, "group")} of sensors`,
      ),
    next && state !== "waiting" && h("p", "The next round begins at ", time(next), "."),
    trial && [
      h(
        "h2",
        "The last trial ",
        trial.passed ? badge("good", "check", "Passed") : badge("warn", "warn", "Failed"),
      ),
      h("p", commands(trial.summary)),
      table(
        ["On stretches of the history", "The model then in use", "The new one"],
        [
          ["False pages", trial.false_pages_old, trial.false_pages_new],
          [`Planted steps found, of ${trial.steps}`, trial.found_old, trial.found_new],
        ],
      ),
    ],
  ];
}

function unwatched(
  { ignored, ignored_names: names },
  { unknown_sensors: unknown, global: overall },
  cautious,
  overview,
) {
  const link = (state, count) =>
    count > 0 && h("a", { href: href("sensors", "", { state }) }, count.toLocaleString("en"));
  const rows = [
    ["Unknown to the model", unknown.length > 0 && sensorNames(unknown, 12)],
    ["Left out of the fit", ignored > 0 && sensorNames(names, 12, ignored)],
    ["Silent", link("silent", overall.silent_sensors)],
    ["Paused by operators", link("", overview.paused)],
    ["Too new for any but large changes", cautious > 0 && cautious.toLocaleString("en")],
  ].filter(([, which]) => which);
  return [h("p", coverOf(overview)), rows.length > 0 && table(["Why", "Sensors"], rows)];
}

const TERMS_SHOWN = 10;

function termTable({ terms, facts }) {
  const inUse = terms.findIndex(({ model }) => model === facts.id);
  const row = ({ model, from }, at) => [
    model.split(/(?=-)/).map((part) => h("div", h("code", part))),
    from ? time(from) : "the first reading",
    at === inUse
      ? badge("good", "check", "In use")
      : at < inUse && badge("plain", "wait", "Waiting to start"),
  ];
  return table(["Model", "From", "State"], terms.slice(0, TERMS_SHOWN).map(row));
}

export function modelPage() {
  const [tools, state, terms] = [h(".buttons"), h("span"), h("div")];
  const [facts, learned, gaps] = [h(".stack"), h(".stack"), h(".stack")];
  let overview;
  const source = feed(
    () => Promise.all([get("model"), get("status")]),
    ([model, status]) => {
      const [{ learning }, { earlier }] = [status, model];
      refresh(
        tools,
        h("a.button", { href: address("model/file"), download: true }, "Download the model"),
        earlier && h("button", { "data-key": earlier, onclick: () => rollBack(model) }, "Roll back…"),
      );
      refresh(facts, modelFacts(model, learning));
      refresh(state, badge(...LEARNING[learning.state]));
      refresh(learned, learningParts(learning));
      refresh(gaps, unwatched(model, status, learning.cautious, overview));
      refresh(terms, termTable(model));
    },
  );
  const switches = pagedList(
    "actions",
    () => ({ kind: "switch" }),
    actionTable,
    () => "No switch is on record.",
    10,
  );
  function update(found) {
    overview = found;
    source.poll();
    switches.poll();
  }
  return {
    title: "Model",
    nodes: [
      heading("The model", tools),
      source.problem,
      h("section.card", facts),
      h(".columns", card("Learning", state, learned), card("Not watched", null, gaps)),
      h(".columns", card("Switches", null, switches.nodes), card("Stored models", null, terms)),
    ],
    update,
  };
}
