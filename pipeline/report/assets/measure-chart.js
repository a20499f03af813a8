// A change that is no shift of level is drawn as the measure that has changed: the scatter, or the rhythm.
import { ms } from "./words.js";

const SCATTER_READINGS = 15;
const CYCLES = 3; // in each window of a rhythm
const HOUR_MS = 36e5;

const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))];

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** `measure(start, stop)` over each `count` readings, dated at the last of them. */
function rolling({ times_ms: times, step_ms: step }, count, measure) {
  const later = times.slice(count);
  return { step_ms: step, times_ms: later, values: later.map((_, at) => measure(at + 1, at + 1 + count)) };
}

function scatter(series) {
  const steps = series.values.map((value, at, all) => Math.abs(value - all[at - 1]));
  const typical = (start, stop) => quantile(steps.slice(start, stop), 0.5);
  return [["Scatter: the typical step between readings", rolling(series, SCATTER_READINGS, typical)]];
}

function rhythm(series) {
  const { values, times_ms: times } = series;
  const middle = (quantile(values, 0.03) + quantile(values, 0.97)) / 2;
  const highs = values.map((value) => +(value > middle));
  const starts = highs.map((high, at) => +(high > highs[at - 1]));
  const count = Math.max(4, Math.round(Math.min(values.length / 4, CYCLES / mean(starts))));
  const duty = (start, stop) => 100 * mean(highs.slice(start, stop));
  const rate = (start, stop) =>
    (HOUR_MS * count * mean(starts.slice(start, stop))) / (times[stop - 1] - times[start - 1]);
  return [
    ["Duty: the share of the time that it is high, in %", rolling(series, count, duty)],
    ["Cycles an hour", rolling(series, count, rate)],
  ];
}

const MEASURES = { noisier: scatter, quieter: scatter, rhythm };

/** The measure that changed most, with a trace whose band is its range before the onset. Null for a shift. */
export function measureOf(trace, kind, onset) {
  if (!Object.hasOwn(MEASURES, kind)) return null;
  const found = MEASURES[kind](trace.series).flatMap(([title, series]) => {
    const count = series.times_ms.findIndex((time) => time >= ms(onset));
    if (count < 1) return [];
    const [earlier, later] = [series.values.slice(0, count), series.values.slice(count)];
    const [before, after] = [quantile(earlier, 0.5), quantile(later, 0.5)];
    const band = { low: quantile(earlier, 0.02), high: quantile(earlier, 0.98) };
    const change = Math.abs(after - before) / (after + before || 1);
    return { title, before, after, change, trace: { series, ...band } };
  });
  return found.toSorted((a, b) => b.change - a.change)[0] ?? null;
}
