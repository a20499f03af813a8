// The rest of an incident's machine: what else moved, and what stayed normal.
import { sweepCharts } from "./charts.js";
import { arrange, badge, callout, h, icon, refresh } from "./dom.js";
import { traceChart } from "./trace-chart.js";
import { amount, counted, number, sensorName, visible } from "./words.js";

const FIRST_DRAWN = 6;
const ROLE_NAMES = { input: "an input", state: "the machine’s state" };
const VERDICT_BADGES = {
  moved: ["warn", "warn", "Moved"],
  followed: ["plain", "check", "Moved as expected"],
  outside: ["warn", "warn", "Outside its band throughout"],
  normal: ["plain", "check", "Normal"],
};

export function stepWords({ what, before, after }, unit) {
  if (what === "set")
    return `went from ${number(before, Math.abs(after - before))} to ${number(after, Math.abs(after - before))} ${visible(unit ?? "")}`;
  if (what === "moved")
    return `${after > before ? "rose" : "fell"} by ${amount(Math.abs(after - before), unit)}`;
  return `says that the machine ${what}`;
}

/** An element with `show(surroundings, marks, view)`. Most normal sensors are drawn only on request. */
export function machinePanel(link = sensorName) {
  const [grid, words] = [h(".traces.three"), h(".stack")];
  const element = h(".stack.machine", grid, words);
  let [figures, everything] = [new Map(), false];

  element.show = (around, marks, view) => {
    const { neighbours, left_out: leftOut, note } = around;
    const having = (...verdicts) => neighbours.filter(({ verdict }) => verdicts.includes(verdict));
    const isNews = ({ verdict, role }, at) => at < FIRST_DRAWN || verdict !== "normal" || role !== "sensor";
    const known = neighbours.filter(({ verdict }) => verdict !== "unknown");
    const earlier = figures;
    figures = new Map();
    for (const { trace, role, verdict, steps, unit } of known.filter(
      (each, at) => everything || isNews(each, at),
    )) {
      const figure = earlier.get(trace.name) ?? h("figure", h("figcaption"), traceChart(140));
      const remarks = [ROLE_NAMES[role], steps[0] && stepWords(steps[0], unit)].filter(Boolean).join(" · ");
      refresh(
        figure.firstChild,
        link(trace.name),
        badge(...VERDICT_BADGES[verdict]),
        h("span.muted", remarks),
      );
      const { series, from_ms: from, until_ms: until } = trace;
      const label = `Readings of ${visible(trace.name)}: ${VERDICT_BADGES[verdict][2]}. ${remarks}`;
      figure.lastChild.show({ trace, series, marks, from, until, label, subject: view });
      figures.set(trace.name, figure);
    }
    arrange(grid, [...figures.values()]).hidden = !figures.size;
    const line = (shape, title, some) =>
      some.length > 0 &&
      h(
        "p",
        icon(shape),
        " ",
        h("strong", title),
        some.map(({ trace }, at) => [at ? ", " : " ", link(trace.name)]),
        ".",
      );
    const toggle = () => ((everything = !everything), element.show(around, marks, view), sweepCharts());
    refresh(
      words,
      !neighbours.length && !note && h("p.muted", "The machine has no sensor besides those of the incident."),
      line("check", "Stayed normal:", having("normal")),
      line("blind", "No readings in this time:", having("unknown")),
      leftOut > 0 && h("p.muted", `Not looked at: ${counted(leftOut, "more sensor")}.`),
      note && callout("plain", note),
      !known.every(isNews) &&
        h(
          "div",
          h(
            "button",
            { "data-key": "draw", onclick: toggle },
            everything ? "Draw fewer" : `Draw all ${known.length}`,
          ),
        ),
    );
    return element;
  };
  return element;
}
