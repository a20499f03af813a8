// How much the incidents ask of people, in the measures of ISA-18.2.
import { bar, card, fact, h, table } from "./dom.js";
import { headline } from "./incident.js";
import { counted, duration, moment, ms, number, percent, sensorName } from "./words.js";

const MANAGEABLE_PAGES = 150; // a day, for one operator
const FLOOD_PAGES = 10; // in ten minutes

function dayColumns(days, budget) {
  const most = Math.max(1, budget, ...days.map(({ pages }) => pages));
  const sized = (selector, count) => {
    const element = h(selector);
    element.style.height = `${(100 * count) / most}px`;
    return element;
  };
  const column = ({ day, pages, false: wrong }) =>
    h(
      "li",
      { title: `${day}: ${counted(pages, "page")}, ${wrong} labelled false` },
      h("span", pages || ""),
      sized("i", pages - wrong),
      sized("i.false", wrong),
      h("small", day.slice(8)),
    );
  return [
    h(".days", h("ol", days.map(column)), sized(".budget", budget)),
    h(
      "p.key",
      h("span", h("i.swatch.pages"), `pages on each day from ${days[0].day}`),
      h("span", h("i.swatch.false"), "labelled false"),
      h("span", h("i.swatch.budget"), "budget for false pages"),
    ),
  ];
}

/** `links` turn a sensor's name and an incident into what stands for them. */
export function loadCard(load, now, links = { sensor: sensorName, incident: headline }) {
  const { days, watched_days: watched, budget, peak, peak_from: peakFrom, worst, standing, oldest } = load;
  const [pages, wrong] = ["pages", "false"].map((key) => days.reduce((sum, day) => sum + day[key], 0));
  const part = (title, rows, headings, empty) =>
    h("div", h("h2", title), rows.length ? table(headings, rows) : h("p.empty", empty));
  const worstRow = ([name, count]) => [
    links.sensor(name),
    count.toLocaleString("en"),
    h("span.share", bar(count / pages), percent(count / pages)),
  ];
  const oldRow = (incident) => [
    links.incident(incident),
    h("span.time", duration(ms(now) - ms(incident.onset))),
  ];
  return card(
    "Alarm load",
    h(
      "span.muted",
      `Over ${watched > 1 ? duration(864e5 * watched) : "one day"}. A page is an alarm that asks for a person.`,
    ),
    h(
      "dl.facts",
      fact("Pages a day", number(pages / watched), `one operator can take about ${MANAGEABLE_PAGES}`),
      fact(
        "Labelled false, a day",
        number(wrong / watched),
        `the budget is ${budget < 1 ? `1 in ${duration(Math.round(864e5 / budget))}` : number(budget)}`,
      ),
      fact(
        "Most in ten minutes",
        peak > FLOOD_PAGES ? `${peak}: a flood` : peak,
        peakFrom && `from ${moment(peakFrom)}`,
      ),
      fact("Standing incidents", standing.toLocaleString("en")),
    ),
    dayColumns(days, budget),
    h(
      ".halves",
      part("Sensors that paged most", worst.map(worstRow), ["Sensor", "Pages", "Of all pages"], "None has."),
      part("Oldest standing incidents", oldest.map(oldRow), ["What changed", "Age"], "None stands."),
    ),
  );
}
