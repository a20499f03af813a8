// Chooses the page, keeps it current, and says so plainly when it is not.
import { toast } from "./action-form.js";
import { actionsPage } from "./actions-page.js";
import { sweepCharts } from "./charts.js";
import { get, post } from "./client.js";
import { badge, callout, h, icon, put, refresh } from "./dom.js";
import { frame } from "./frame.js";
import { healthPage } from "./health-page.js";
import { incidentPage, incidentsPage } from "./incident-pages.js";
import { silences } from "./incident.js";
import { loadPage } from "./load-page.js";
import { modelPage } from "./model-page.js";
import { overviewPage, verdictOf } from "./overview-page.js";
import { commands } from "./parts.js";
import { href, place, scope } from "./place.js";
import { keepingScroll } from "./scroll.js";
import { sensorPage, sensorsPage } from "./sensor-pages.js";
import { clock, counted, duration, moment, ms, visible } from "./words.js";

const POLL_MS = 2e3;
const LOST_AFTER_MS = 6e3;
const SECTIONS = {
  "": ["Overview", overviewPage],
  incidents: ["Incidents", incidentsPage, incidentPage],
  sensors: ["Sensors", sensorsPage, sensorPage],
  actions: ["Actions", actionsPage],
  load: ["Load", loadPage],
  model: ["Model", modelPage],
  health: ["Health", healthPage],
};

const [main, banner] = ["page", "banner"].map((id) => document.getElementById(id));
const [label, pulse] = [h("span.muted"), h("a.pulse", { href: "#/health" })];
const links = Object.values(SECTIONS).map(([title]) => h("a", title));
const announcer = h("p.unseen", { "aria-live": "assertive" });
const scopeLine = h("div");
const stillSignedIn = (error) => toast(`You are still signed in. ${error.message}`, "warn");
const signOut = h(
  "button.quiet",
  { hidden: true, onclick: () => post("session", {}, "DELETE").then(poll, stillSignedIn) },
  "Sign out",
);
let page, overview, timer, section;
let [heard, failure, locked, turn] = [Date.now(), null, false, 0];
let learning; // the status, for as long as there is no first model
let scoped; // the scope that `overview` is of

function route() {
  const { section: path, subject } = place();
  section = Object.hasOwn(SECTIONS, path) ? path : "";
  const [, list, single] = SECTIONS[section];
  page = locked ? signInPage() : learning ? learningPage() : subject && single ? single(subject) : list();
  Object.keys(SECTIONS).forEach((name, at) => {
    links[at].href = href(name);
    links[at].hidden = Boolean(locked || learning);
    links[at].ariaCurrent = name === section ? "page" : null;
  });
  put(main, scopeLine, page.nodes);
  sweepCharts();
  const current = overview && scoped === href("");
  main.hidden = !current && !locked && !learning;
  if (current) page.update(overview);
  else if (learning) page.update(learning);
  else if (overview) poll();
  showState();
}

/** Says what a scope hides, so that a quiet area does not pass for a quiet plant. */
function scopeWords() {
  const names = Object.values(scope()).filter(Boolean).map(visible);
  if (!names.length || !overview) return null;
  const elsewhere = overview.elsewhere > 0 && `, with ${counted(overview.elsewhere, "more open incident")}`;
  const whole = h(
    "a",
    { href: href(section, "", { asset: "", label: "" }) },
    "Show the whole plant",
    elsewhere,
  );
  return h("p.scope", "Keeping to ", h("bdi.name", names.join(", ")), ". ", whole);
}

/** What a hidden tab must still say. */
function titleAlerts(lost) {
  if (lost) return ["⊘ No connection"];
  if (!overview) return [];
  const { urgent, settled, health, paused, sensors } = overview;
  return [
    health.verdict === "down" && "⊘ Not watching",
    urgent.total
      ? `▲ ${urgent.total > 1 ? counted(urgent.total, "incident") : "Incident"}`
      : settled.total > 0 && "Standing",
    health.verdict === "degraded" && "◆ Degraded",
    paused === sensors && "Paused",
  ];
}

function signInPage() {
  const token = h("input", {
    type: "password",
    required: true,
    autocomplete: "current-password",
    autofocus: true,
  });
  const problem = h("div", { role: "alert" });
  function onsubmit(event) {
    event.preventDefault();
    post("session", { token: token.value }).then(poll, (error) =>
      put(problem, callout("alarm", error.message)),
    );
  }
  const field = h("label.field", h("span", "The console’s token"), token);
  return {
    title: "Sign in",
    nodes: h(
      "form.card.sign-in",
      { onsubmit },
      h("h1", "Sign in"),
      field,
      problem,
      h("button.primary", "Sign in"),
    ),
    update() {},
  };
}

function learningPage() {
  const verdict = h("div");
  function update({ verdict: state, learning: { detail } }) {
    const [tone, shape] = state === "down" ? ["alarm", "blind"] : ["plain", "wait"];
    const words = [
      h("p", commands(detail)),
      h("p.muted", "The console opens here once the first model holds."),
    ];
    refresh(
      verdict,
      h(`section.verdict.${tone}`, icon(shape), h(".words", h("h1", "Nothing is watched yet"), words)),
    );
  }
  return { title: "Learning", nodes: verdict, update };
}

/** The badge in the bar, and the banner, if the page cannot be taken at its word. */
function freshness(lost) {
  if (lost) {
    const since = overview
      ? `since ${clock(heard).slice(0, 8)} (${duration(1e3 * Math.round((Date.now() - heard) / 1e3))})`
      : "yet";
    const reason = failure?.status ? failure.message : "Trying again.";
    return [
      ["alarm", "blind", "No connection"],
      "alarm",
      [h("strong", "This page is out of date."), ` The global agent has not answered ${since}. ${reason}`],
    ];
  }
  if (!overview) return [];
  const { data, health, last_tick: last } = overview;
  if (health.verdict === "down") {
    const toldAlready = section === "" && !overview.urgent.total;
    return [
      ["alarm", "blind", "Not watching"],
      "alarm",
      !toldAlready && [h("strong", "The plant is not being watched. "), commands(health.summary)],
    ];
  }
  // These keep alarms from people, so they are told on every page, and over an open incident too.
  const inPage = (detail) =>
    section === "health" || (section === "" && overview.verdict === "degraded" && detail === health.summary);
  const unheard = health.problems
    .filter(({ kind, detail }) => (kind === "clock" || kind === "undelivered") && !inPage(detail))
    .map(({ detail }) => [" ", commands(detail)]);
  if (data === "stale") {
    const age = duration(ms(overview.now) - ms(last));
    const why = unheard.length ? unheard : ` The latest tick that was judged is ${moment(last)}.`;
    return [["warn", "wait", "Stale data"], "warn", [h("strong", `The data is ${age} old.`), why]];
  }
  if (data === "ended")
    return [
      ["plain", "pause", "Replay ended"],
      "plain",
      [h("strong", "This is not live data."), ` The replay ended at ${moment(last)}.`],
    ];
  if (health.verdict === "degraded")
    return [["warn", "warn", "Degraded"], "warn", unheard.length > 0 && unheard];
  if (overview.paused === overview.sensors) return [["warn", "pause", "Paused"]];
  return [
    {
      live: ["good", "good", "Live"],
      replay: ["plain", "wait", "Replay"],
      none: ["plain", "wait", "No data yet"],
    }[data],
  ];
}

function showState() {
  const lost = !locked && (Date.now() - heard > LOST_AFTER_MS || (failure != null && !overview && !learning));
  const [state, tone, words] = locked ? [] : freshness(lost);
  document.body.classList.toggle("lost", lost);
  refresh(pulse, state && badge(...state)).hidden = !state;
  refresh(banner, words && h(`.${tone}`, h("p.inner", icon(state[1]), h("span", words))));
  label.textContent = (overview ?? learning)?.name ?? "";
  signOut.hidden = !overview?.guarded;
  refresh(scopeLine, scopeWords());
  links[1].dataset.open = (overview && overview.urgent.total + overview.settled.total) || "";
  document.title = [...titleAlerts(lost), page.title, overview?.name, "shiftwatch"]
    .filter(Boolean)
    .join(" · ");
  // Only a new verdict is read out, not each new figure.
  const news = overview && `${overview.verdict} ${overview.urgent.items[0]?.id}`;
  if (announcer.dataset.news !== String(news)) {
    announcer.dataset.news = news;
    put(announcer, overview && verdictOf(overview)[2]);
  }
}

async function poll() {
  clearTimeout(timer);
  const [mine, asked] = [++turn, href("")];
  const [found, error = null] = await get("overview", scope(), 5).then(
    (found) => [found],
    (error) => [null, error],
  );
  if (mine !== turn) return;
  const [wasLocked, wasLearning] = [locked, Boolean(learning)];
  [failure, locked] = [error, error ? error.status === 401 : false];
  if (!locked) timer = setTimeout(poll, POLL_MS);
  if (found || locked) {
    [overview, learning] = found?.model === null ? [null, found] : [found, null];
    [heard, scoped] = [Date.now(), asked];
  }
  if (found) silences.clear();
  Object.entries(found?.silent ?? {}).forEach((pair) => silences.set(...pair));
  if (locked !== wasLocked || Boolean(learning) !== wasLearning) return route();
  if (found) {
    main.hidden = false;
    page.update(found);
  }
  showState();
}

addEventListener("hashchange", () => {
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  keepingScroll(route);
  main.focus({ preventScroll: true });
});
addEventListener("acted", poll);
addEventListener("keydown", (event) => {
  const search = main.querySelector(".search");
  if (event.key !== "/" || !search || event.target.closest("input, textarea, dialog")) return;
  event.preventDefault();
  search.focus();
});
// A hidden tab's timers are slowed to once a minute, which is no sign that the agent has gone.
document.addEventListener("visibilitychange", () => document.hidden || locked || poll());
setInterval(() => document.hidden || showState(), 1e3);

frame({ label, middle: [h("nav", { "aria-label": "Pages" }, links), pulse], utc: false, draw: route });
document.querySelector(".tools").append(signOut);
document.body.append(announcer);
poll();
