// Makes the figures above a chart agree with it. The detector's size can be a minute old, can lag a drift, or can
// be measured against other sensors than the band that is drawn.
import { offsetAt } from "./trace-chart.js";
import { ms } from "./words.js";

const READINGS = 15;
const LEAST_READINGS = 3;
const CLOSE_SHARE = 0.2;
const ERRORS_OF_A_MEDIAN = 5.6; // three standard errors, in median deviations of one reading
const MOST_ERROR = 2; // median deviations: a size beyond the few readings that are drawn looks wrong

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** How far the last readings between two times lie from what was expected, and how far that may be out. */
function departure(trace, from, until) {
  const { series, expected } = trace;
  function expectedAt(time) {
    if (!expected) return (trace.low + trace.high) / 2 + offsetAt(trace, time);
    return expected.values[expected.times_ms.findLastIndex((each) => each <= time + series.step_ms / 2)];
  }
  const offs = series.times_ms
    .map((time, at) => [time, series.values[at]])
    .filter(([time]) => from <= time && time <= until)
    .slice(-READINGS)
    .map(([time, value]) => value - expectedAt(time))
    .filter(Number.isFinite);
  if (offs.length < LEAST_READINGS) return null;
  const size = median(offs);
  const spread = median(offs.map((off) => Math.abs(off - size)));
  return { size, error: spread * Math.min(ERRORS_OF_A_MEDIAN / Math.sqrt(offs.length), MOST_ERROR) };
}

function asCharted(sensor, traces, until) {
  const trace = traces.find(({ name }) => name === sensor.name);
  const shifted = !sensor.recovered && sensor.size && (sensor.change === "up" || sensor.change === "down");
  const found = trace && shifted && departure(trace, ms(sensor.onset), until);
  if (!found) return sensor;
  const { size, error } = found;
  if (Math.abs(size - sensor.size) <= Math.max(error, CLOSE_SHARE * Math.abs(sensor.size))) return sensor;
  // A fixed band knows nothing of cycles or peers, so a reading within it tells no size.
  const least = trace.expected
    ? Math.max(error, CLOSE_SHARE * Math.abs(sensor.size))
    : (trace.high - trace.low) / 2;
  if (Math.abs(size) <= least) return { ...sensor, size: null };
  const peak = Math.abs(size) > Math.abs(sensor.peak_size ?? 0) ? size : sensor.peak_size;
  return { ...sensor, size, peak_size: peak, change: size > 0 ? "up" : "down", against_peers: false };
}

/** `latest` are traces that reach the present, and `first` those that show the alarm. */
export function asDrawn(incident, latest, first = latest) {
  const [opening, ...later] = incident.events;
  const subjects = opening.subjects.map((sensor) => asCharted(sensor, first, ms(opening.time)));
  const sensors = incident.sensors.map((sensor) =>
    asCharted(sensor, incident.cleared ? [] : latest, Infinity),
  );
  return { ...incident, sensors, events: [{ ...opening, subjects }, ...later] };
}
