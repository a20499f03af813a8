// Times, durations, numbers and changes as people read them.
import { h } from "./dom.js";

export const zone = { utc: true };
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const UNITS = [
  ["y", 31536e6],
  ["d", 864e5],
  ["h", 36e5],
  ["min", 6e4],
  ["s", 1e3],
];

export const ms = (time) => (typeof time === "string" ? Date.parse(time) : time);

/** The time on the chosen clock, as 2026-02-01T08:00:00.000. */
export function wallTime(time) {
  const at = ms(time);
  return new Date(zone.utc ? at : at - 6e4 * new Date(at).getTimezoneOffset()).toISOString().slice(0, -1);
}

export function zoneName(time = Date.now()) {
  if (zone.utc) return "UTC";
  const parts = new Intl.DateTimeFormat(undefined, { timeZoneName: "short" }).formatToParts(ms(time));
  return parts.find((part) => part.type === "timeZoneName").value;
}

export const clock = (time) =>
  wallTime(time)
    .slice(11)
    .replace(/\.000$/, "");

export function day(time, withYear = true) {
  const [year, month, date] = wallTime(time).slice(0, 10).split("-").map(Number);
  return `${date} ${MONTHS[month - 1]}${withYear ? ` ${year}` : ""}`;
}

export const moment = (time) => `${day(time)}, ${clock(time)}`;

/** A message of ours with its times, which are in UTC, on the chosen clock. */
export const localTimes = (text) =>
  text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) => `${moment(time)} ${zoneName(time)}`);

export function duration(length) {
  if (length < 1e3) return length > 0 ? `${+length.toPrecision(3)} ms` : "0 s";
  const place = UNITS.findIndex(([, size]) => length >= size);
  const [[unit, size], [smaller, part] = []] = UNITS.slice(place);
  const rest = smaller ? Math.floor((length % size) / part) : 0;
  return `${Math.floor(length / size).toLocaleString("en")} ${unit}${rest ? ` ${rest} ${smaller}` : ""}`;
}

export const counted = (count, thing) => `${count.toLocaleString("en")} ${thing}${count === 1 ? "" : "s"}`;

/** With enough digits to show a difference of about a hundredth of `scale`. */
export function number(value, scale = Math.abs(value)) {
  const size = Math.abs(value);
  const digits = 3 + (scale > 0 && size ? Math.floor(Math.log10(size)) - Math.floor(Math.log10(scale)) : 3);
  const kept = +value.toPrecision(Math.min(15, Math.max(1, digits)));
  const plain = !size || (size >= 1e-5 && size < 1e13);
  return (plain ? kept.toLocaleString("en", { maximumFractionDigits: 20 }) : kept.toExponential()).replace(
    "-",
    "−",
  );
}

export const percent = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);

export function band(low, high) {
  return low === high ? number(low, 0) : `${number(low, high - low)} to ${number(high, high - low)}`;
}

export const amount = (size, unit) => number(size) + (unit ? ` ${visible(unit)}` : "");

export function change({ change: kind, size, unit, recovered, against_peers: againstPeers }) {
  if (recovered) return "back to normal";
  if (kind === "rhythm") return "out of its rhythm";
  if (kind !== "up" && kind !== "down") return kind;
  const way = againstPeers ? `${kind === "up" ? "high" : "low"} for its peers` : kind;
  return size ? `${way} by ${amount(Math.abs(size), unit)}` : way;
}

/** Control characters are spelled out, so that a name cannot hide a part of itself or turn its line around. */
export function visible(text) {
  const escape = (c) =>
    ({ "\n": "\\n", "\t": "\\t" })[c] ?? `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, escape);
}

export const sensorName = (name) => h("bdi.name", visible(name));

export function sensorNames(names, shown = 3, total = names.length) {
  const listed = names.slice(0, shown).map((name, place) => [place > 0 && ", ", sensorName(name)]);
  return [listed, total > listed.length && ` and ${(total - listed.length).toLocaleString("en")} more`];
}
