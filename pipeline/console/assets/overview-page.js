// The first page: what changed, since when, and whether the monitor itself is well.
import { assetMap } from "./asset-map.js";
import { statisticChart, sweepCharts } from "./charts.js";
import { badge, bar, callout, card, h, icon, refresh } from "./dom.js";
import { STAGES, coverOf, healthBadge, problemList } from "./health-page.js";
import { changeLabel, leadersOf, silences } from "./incident.js";
import { settledIncidents, urgentIncidents } from "./open-incidents.js";
import { actionTable, commands, incidentTable, namedLink } from "./parts.js";
import { href } from "./place.js";
import { counted, moment, ms, number, sensorNames, zoneName } from "./words.js";

const MEANING = "The whole plant’s evidence that no incident holds yet. It falls back once one has opened.";
function placesOf({ total, items }) {
  const names = new Set(
    items.map((incident) => incident.asset || (leadersOf(incident)[0]?.name ?? "the plant")),
  );
  return h(
    "span.others",
    "on ",
    sensorNames([...names]),
    total > items.length && names.size <= 3 && " and more",
  );
}

/** The tone, the icon, the headline and the line under it. */
export function verdictOf(overview) {
  const { health, data, urgent, settled, elsewhere, in_force: inForce } = overview;
  const { in_scope: sensors, paused_in_scope: paused, watched_in_scope: watchedHere } = overview;
  const here = sensors < overview.sensors ? " here" : "";
  const cover = coverOf({ sensors, watched: watchedHere, data }, here);
  if (!sensors && !urgent.total && !settled.total)
    return ["plain", "blind", "No sensor is in this part of the plant", "Check the link."];
  const standing = counted(settled.total, "standing or drifting change");
  if (urgent.total) {
    const more = settled.total > 0 && `And ${standing}. `;
    return ["alarm", "alarm", [counted(urgent.total, "open incident"), " ", placesOf(urgent)], [more, cover]];
  }
  if (overview.open.length && !settled.total && !elsewhere)
    return ["alarm", "alarm", "An incident is open", "Its details are on their way."];
  const verdict = health.verdict !== "down" && paused === sensors ? "maintenance" : health.verdict;
  if (settled.total && verdict !== "down" && verdict !== "maintenance")
    return ["warn", "level", [standing, " ", placesOf(settled)], cover];
  if (verdict === "down")
    return ["alarm", "blind", "The plant is not being watched", commands(health.summary)];
  const asOf = (data === "stale" || data === "ended") && `No shift as of ${moment(overview.last_tick)}`;
  if (verdict === "degraded")
    return [
      "warn",
      "warn",
      asOf || "No shift seen, but the monitor needs attention",
      commands(health.summary),
    ];
  if (verdict === "waiting")
    return ["plain", "wait", "Waiting for the first readings", commands(health.summary)];
  if (verdict === "maintenance") {
    const active = inForce.filter(({ state, kind }) => state === "active" && kind !== "rebaseline");
    const ends = active.filter(({ sensors }) => !sensors).map(({ until }) => ms(until));
    if (!ends.length)
      return [
        "warn",
        "pause",
        `No sensor${here} is watched`,
        "Operators have paused every one. Their actions are below.",
      ];
    const end = Math.max(...ends);
    return [
      "warn",
      "pause",
      "Paused for maintenance",
      `No sensor is watched until ${moment(end)} ${zoneName(end)}.`,
    ];
  }
  const watched = cover + (paused ? ` Operators have paused ${paused.toLocaleString("en")}.` : "");
  if (asOf) return ["plain", "wait", asOf, watched];
  if (here && !watchedHere) return ["warn", "blind", "No sensor here is watched", watched];
  return ["good", "good", elsewhere ? "No lasting shift here" : "No lasting shift", watched];
}

function leaderList({ leaders, threshold, last_tick: last }) {
  if (!leaders.length)
    return h("p.empty", last ? "No sensor has evidence against it." : "Nothing has been judged yet.");
  const most = Math.max(threshold, leaders[0].evidence);
  const row = (leader) =>
    h(
      "li",
      namedLink(leader.name, leader.short_name),
      silences.has(leader.name) ? badge("warn", "blind", "Silent") : changeLabel({ change: leader.change }),
      h("span.share", bar(leader.evidence / most), leader.evidence.toFixed(1)),
    );
  return h("ol.leaders", leaders.map(row));
}

function healthList({ health, last_tick: last, sensors, watched }) {
  const row = ({ stage, running, of, lag }) => {
    const [name, unit] = STAGES[stage];
    const state =
      running === of
        ? badge("plain", "check", "Running")
        : badge("alarm", "blind", running ? `${of - running} stopped` : "Stopped");
    return h(
      "li",
      h(
        "span",
        name,
        h(
          "span.muted",
          unit && ` ${counted(of, unit)}`,
          lag > 100 && ` · ${lag.toLocaleString("en")} behind`,
        ),
      ),
      state,
    );
  };
  return [
    problemList(health),
    h(
      "ul.stages",
      health.stages.map(row),
      h(
        "li",
        "Sensors watched",
        h("span", `${watched.toLocaleString("en")} of ${sensors.toLocaleString("en")}`),
      ),
      h("li", "Latest tick", h("span", last ? moment(last) : "none yet")),
    ),
  ];
}

export function overviewPage() {
  const [sign, words, advice] = [h("span.sign"), h(".words"), h(".stack")];
  const verdict = h("section.verdict", sign, words);
  const [level, leaders, well, health, recent, inForce] = [
    h("span.muted"),
    h("div"),
    h("a", { href: href("health") }),
    h(".stack"),
    h("div"),
    h("div"),
  ];
  const [chart, meaning] = [statisticChart(196), h("p.muted", MEANING)];
  const parts = [urgentIncidents(), settledIncidents(), assetMap()];
  const actions = card(
    "Operators’ actions in force",
    h("a", { href: href("actions") }, "Audit trail"),
    inForce,
  );
  actions.hidden = true;

  function update(overview) {
    const { recent: series, threshold, statistic, incidents } = overview;
    const [tone, shape, title, line] = verdictOf(overview);
    verdict.className = `verdict ${tone}`;
    refresh(sign, icon(shape));
    refresh(words, h("h1", title), h("p", line));
    parts.forEach((part) => part.update(overview));
    refresh(
      advice,
      overview.learning.map((note) =>
        callout("plain", commands(note), " ", h("a", { href: href("model") }, "The model")),
      ),
    );
    const when =
      overview.data === "live" && overview.health.verdict !== "down" ? "now" : "at the latest tick";
    refresh(level, h("strong", statistic.toFixed(1)), ` ${when}, threshold ${number(threshold)}`);
    const [from, until] = [
      series.times_ms[0] ?? ms(overview.now) - 6e5,
      series.times_ms.at(-1) ?? ms(overview.now),
    ];
    chart.show({
      series,
      threshold,
      incidents,
      from,
      until,
      label: `The statistic is ${statistic.toFixed(1)}, and its threshold ${number(threshold)}.`,
    });
    refresh(leaders, leaderList(overview));
    refresh(well, healthBadge(overview.health.verdict));
    refresh(health, healthList(overview));
    refresh(
      recent,
      incidents.length
        ? incidentTable(incidents.slice(0, 5), overview.last_tick)
        : h("p.empty", "There has been no incident."),
    );
    actions.hidden = !overview.in_force.length;
    refresh(
      inForce,
      actionTable(overview.in_force.slice(-10)),
      overview.in_force.length > 10 && h("p.muted", `The latest 10 of ${overview.in_force.length}.`),
    );
    sweepCharts();
  }
  const nodes = [
    verdict,
    parts,
    advice,
    h(
      ".columns",
      card("Statistic", level, chart, meaning),
      card("Leading sensors", h("span.muted", "the latest evidence"), leaders),
    ),
    h(
      ".columns",
      card("Latest incidents", h("a", { href: href("incidents") }, "All incidents"), recent),
      card("The monitor itself", well, health),
    ),
    actions,
  ];
  return { nodes, update };
}
