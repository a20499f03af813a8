// Earlier incidents that were like one, with what people said of them and how they ended.
import { badge, h, table } from "./dom.js";
import { assetName, labelBadge } from "./incident.js";
import { clock, counted, day, duration, moment, ms, percent, visible } from "./words.js";

const ENDINGS = {
  recovered: "Back to normal",
  accepted: "Accepted as normal",
  shelved: "Shelved",
  false: "Ended by its label",
  replaced: "Ended by a new model",
};

/** "Like 14 Mar 2026, 08:15, labelled real: seal replaced". `link(id, words)` leads to an incident. */
export function likestWords([likest], link) {
  if (!likest) return null;
  const { id, time, sister, asset, label, notes, cleared } = likest;
  const note = notes.findLast(({ kind }) => kind === "label") ?? notes.at(-1);
  return [
    "Like ",
    link(id, `${day(time)}, ${clock(time).slice(0, 5)}`),
    sister && [" on ", assetName(asset)],
    !cleared && ", still open",
    label && `, labelled ${label}`,
    note && [": ", h("bdi", visible(note.note))],
  ];
}

export function similarTable(similar, link) {
  if (!similar.length) return h("p.muted", "No earlier incident on record was like this one.");
  const said = similar.some(({ label, notes }) => label || notes.length);
  const row = ({ id, time, asset, sister, likeness, shared, label, notes, cleared, reason }) => [
    [link(id, moment(time)), h("p.muted", assetName(asset), sister && ", a sister machine")],
    [percent(likeness), h("p.muted", `${counted(shared, "change")} in common`)],
    cleared
      ? [ENDINGS[reason] ?? "Cleared", h("p.muted", `after ${duration(ms(cleared) - ms(time))}`)]
      : badge("warn", "warn", "Still open"),
    said && [
      labelBadge(label),
      notes
        .slice(-3)
        .map(({ by, note }) => h("p.said", h("bdi", visible(note)), " ", h("bdi.muted", `(${visible(by)})`))),
    ],
  ];
  return table(["Opened", "Likeness", "How it ended", said ? "What people said" : ""], similar.map(row));
}
