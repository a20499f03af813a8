"""Learns one sensor: each of its modes, and in each its residual alone and its residual against its peers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from shiftwatch.detectors.arrays import Bools, Floats, Ints
from shiftwatch.detectors.model.facts import SensorFacts
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant import tuning
from shiftwatch.detectors.plant.expected.cycle import learn_cycle, turns_at_a_limit
from shiftwatch.detectors.plant.expected.inputs import learn_bend, learn_curves
from shiftwatch.detectors.plant.expected.modes import Mode, modes_of
from shiftwatch.detectors.plant.expected.peers import learn_peers
from shiftwatch.detectors.plant.expected.sisters import Sisters, learn_sisters
from shiftwatch.detectors.plant.expected.term import Sample, Term
from shiftwatch.detectors.plant.fitting.relations import Relations, states_of
from shiftwatch.detectors.plant.fitting.residual_fit import (
    Range,
    Residual,
    fit_events,
    fit_residual,
    fit_rhythm,
    rests,
    unwatched,
    within_range,
)
from shiftwatch.detectors.plant.fitting.robust import (
    centre_and_spread,
    median,
    odd_stretch,
    running_median,
    span_of,
    steps_of,
)
from shiftwatch.detectors.plant.fitting.sensor_kind import LEAST_READINGS, SensorKind, sensor_kind_of
from shiftwatch.detectors.plant.fitting.series import (
    Series,
    as_taken_in,
    series_of,
    shared_column,
    stuck_after,
)
from shiftwatch.detectors.plant.fitting.transitions import moves_with, settling_ticks, ticks_since
from shiftwatch.detectors.plant.indicators import LEVEL_ROWS
from shiftwatch.detectors.plant.limits import DOWN, UP, UP_PER_WIDTH, limits_of
from shiftwatch.detectors.plant.tables import NO_LIMIT, Traits, Watch

_FEW_SWINGS = 80
_PEER_GAIN = 0.7  # a residual against peers is kept if it narrows a limit to this
_SISTERS_MAY_LEAVE = 1.3  # times what a sum of peers does, since no one sister can mislead
_CURVE_MAY_LEAVE = 0.7
_CLOCK_MAY_LEAVE = 0.1  # of the variance
_ARBITRARY_ZERO = 1e8  # a level so many times a sensor's range is an offset, and says nothing of what matters
_FAILED = 6.0  # spreads
_STUCK_MEMORIES = 3
_NEVER_REPEATS = 0.98  # of its readings differ from the one before
_FINEST_ROUNDING = 0.005  # of a spread
_INPUTS_TRIED = 16  # the nearest in the list of sensors
_INPUT_MARGIN = 0.25  # of its range
_SHARED_KEPT = 24  # columns: enough for a sensor's inputs, switches and peers


@dataclass(frozen=True)
class Sensor:
    kind: SensorKind
    traits: Traits
    residuals: tuple[Residual, ...]
    settle_ticks: int = 0  # after a pause
    odd_rows: tuple[slice, ...] = ()  # where it did something once only


class SensorFitter:
    def __init__(
        self,
        baseline: Baseline,
        tick_us: int,
        clock_changes: Ints,
        facts: Sequence[SensorFacts],
        watches: Sequence[Watch],
    ) -> None:
        self._baseline, self._ticks, self._tick_us = baseline, baseline.ticks, tick_us
        self._clock_changes, self._watches = clock_changes, watches
        self._facts = facts
        self._index = {name: sensor for sensor, name in enumerate(baseline.sensors)}
        self.kinds = [
            sensor_kind_of(self._ticks, _raw(baseline, s), known) for s, known in enumerate(self._facts)
        ]
        # Not of a method, since that cycle of references would keep the baseline in memory.
        self._shared = lru_cache(_SHARED_KEPT)(partial(_shared_of, baseline, self.kinds))
        self._inputs = np.flatnonzero([kind.name == "input" for kind in self.kinds])
        self._relations = Relations(len(self._ticks), self.kinds)
        for sensor in sorted(range(len(self.kinds)), key=lambda sensor: not self.kinds[sensor].dwells):
            self._relations.add(sensor, self._shared(sensor), self.kinds[sensor])
        self._relations.index()

    def fit(self, sensor: int, running: Bools) -> Sensor:
        """`running` marks the rows in which the sensor is not paused."""
        kind, settle_ticks = self.kinds[sensor], 0
        column = as_taken_in(_raw(self._baseline, sensor), kind)
        if kind.name == "unknown":
            return self.unwatched(sensor)
        traits = stuck_after(
            column[running], kind.traits, kind.name in ("input", "events", "modes", "constant")
        )
        series = series_of(self._ticks, column, traits)
        if not running.all():
            since = ticks_since(self._ticks, running)
            settle_ticks = settling_ticks(series.values, since[series.rows], running[series.rows])
            running = running & (since >= settle_ticks)
            series = replace(series, restarts=series.restarts | (since[series.rows] == settle_ticks))
        whole, switch = self._range(sensor, series), self._switch(sensor, running)
        residuals: list[Residual] = []
        odd: list[slice] = []
        if switch < 0:
            residuals += self._residuals(sensor, series, whole, running, odd)
        else:
            states, cuts = self._shared(switch), self.kinds[switch].cuts
            for mode, inside, since in modes_of(self._ticks, switch, states, cuts):
                residuals += self._residuals(sensor, series, whole, running & inside, odd, mode, since)
            visits = states_of(states, cuts)
            turns = np.flatnonzero(np.diff(running_median(visits[visits >= 0].astype(np.float64))))
            if 0 < len(turns) <= 2 and self.kinds[switch].name not in ("modes", "on/off"):
                # One visit to another level is learned as a mode, and may be none.
                rows = [*np.flatnonzero(visits >= 0)[turns + 1].tolist(), len(visits)]
                odd.append(slice(rows[0], rows[1]))
        if kind.name == "on/off" or (switch == sensor and len(kind.cuts) == 1):
            residuals.append(fit_rhythm(self._sample(series, kind).only(running[series.rows]), whole))
        # Sensors that move as one have one W between them, unless long memory has put their limits far out.
        memory = np.nan_to_num(residuals[0].tail(LEVEL_ROWS[2]).memory, nan=1)
        power = max(tuning.TUNING.least_sharing, 1 / memory)
        traits = traits._replace(
            sharing=(kind.name != "input") * self._relations.alike_count(sensor) ** -power
        )
        # What moves slowly, or by less than matters, may well read the same for a while.
        watch = self._watches[sensor]
        usual_step = max(float(np.abs(steps_of(series.values)).sum()) / max(len(series.values), 1), 1e-300)
        slow = max(
            max(watch.least_change, watch.least_share * whole.level) / usual_step,
            _slowness(column[running], residuals),
        )
        traits = traits._replace(stuck_after=min(max(traits.stuck_after, _STUCK_MEMORIES * slow), NO_LIMIT))
        # Any value ends in a zero now and then. Rounding so fine is no news, and would be slow to allow for.
        finest = _FINEST_ROUNDING * min(each.spread * bool(each.shape.readings) for each in residuals)
        traits = traits._replace(resolution=max(traits.resolution, finest))
        return Sensor(kind, traits, tuple(residuals), settle_ticks, tuple(odd))

    def unwatched(self, sensor: int) -> Sensor:
        return Sensor(self.kinds[sensor], self.kinds[sensor].traits, (unwatched(),))

    def _range(self, sensor: int, series: Series) -> Range:
        x = series.values
        span, level = (span_of(running_median(x)), abs(median(x))) if len(x) else (0.0, 0.0)
        arbitrary = level > _ARBITRARY_ZERO * span > 0 or self.kinds[sensor].turn
        return Range(span, 0.0 if arbitrary else level, self._tick_us)

    def _sample(self, series: Series, kind: SensorKind) -> Sample:
        return Sample(
            series.rows,
            self._ticks[series.rows],
            series.values,
            series.restarts,
            kind.traits.resolution,
            series.resting,
        )

    def _switch(self, sensor: int, running: Bools) -> int:
        """The sensor that says which mode this one is in: another, itself, or -1 for none."""
        kind = self.kinds[sensor]
        if kind.name in ("modes", "on/off", "input", "events", "constant"):
            return -1
        for switch, sure in self._relations.switches_for(sensor, running[self._relations.rows])[:3]:
            if sure or moves_with(
                self._shared(sensor), states_of(self._shared(switch), self.kinds[switch].cuts)
            ):
                return switch
        if not kind.dwells or self._curves(sensor, whole := self._whole(sensor)):
            return -1
        # Levels that the clock brings are expected at their time, so that it shows when one fails to come.
        cycle = learn_cycle(whole, self._tick_us, self._clock_changes)
        if cycle and whole.less(cycle).values.var() < _CLOCK_MAY_LEAVE * whole.values.var():
            return -1
        # A level that it has only while it is paused is no mode of its running.
        states = states_of(self._shared(sensor), kind.cuts)[running]
        return sensor if np.bincount(states + 1, minlength=len(kind.cuts) + 2)[1:].min() >= 5 else -1

    def _whole(self, sensor: int) -> Sample:
        x = self._shared(sensor)
        rows = np.arange(len(x))
        return Sample(rows, self._ticks, x, rows < 0, self.kinds[sensor].traits.resolution, rows < 0).only(
            x == x
        )

    def _curves(self, sensor: int, sample: Sample) -> list[Term]:
        stated = [self._index[name] for name in self._facts[sensor].follows if name in self._index]
        if not (stated or len(self._inputs)) or len(sample.rows) < 40:
            return []
        near = self._inputs[np.argsort(np.abs(self._inputs - sensor), kind="stable")[:_INPUTS_TRIED]].tolist()
        return [*learn_curves(sample, {each: self._shared(each) for each in stated or near}, bool(stated))]

    def _residuals(
        self,
        sensor: int,
        series: Series,
        whole: Range,
        inside: Bools,
        odd: list[slice],
        mode: Mode | None = None,
        since: Ints | None = None,
    ) -> list[Residual]:
        """`inside` marks the mode's rows, and `since` has the ticks since it began. `odd` is added to."""
        kind, traits = self.kinds[sensor], self.kinds[sensor].traits
        if mode is not None and since is not None:
            mode = replace(
                mode, settle_ticks=settling_ticks(series.values, since[series.rows], inside[series.rows])
            )
            inside = inside & (since >= mode.settle_ticks)
        terms: list[Term] = [mode] if mode else []
        sample = self._sample(series, kind).only(inside[series.rows])
        if len(sample.rows) < LEAST_READINGS:
            return [replace(unwatched(), terms=tuple(terms))]
        if kind.name == "events":
            return [fit_events(sample, whole)]
        if kind.name in ("modes", "on/off", "input"):
            held = running_median(sample.values) if kind.name == "input" else np.array(kind.levels)
            margin = _INPUT_MARGIN * np.ptp(held) if kind.name == "input" else traits.resolution / 2
            return [within_range(held, margin, whole, sets=kind.name == "input")]
        # As in running, a repeat is an old reading over again, unless it is so far off that it is a failure.
        centre, spread = centre_and_spread(sample.values)
        failed = np.abs(sample.values - centre) > _FAILED * spread
        fresh = sample.only(~series.repeated[inside[series.rows]] | failed | sample.resting)
        resting = rests(sample.values)
        sample = sample if traits.stepped or resting or len(fresh.rows) < LEAST_READINGS else fresh
        trusted, readings = (sample.values >= traits.low) & (sample.values <= traits.high), sample
        for curve in self._curves(sensor, sample) if not resting or self._facts[sensor].follows else ():
            sample, terms = sample.less(curve), [*terms, curve]
        if stretch := odd_stretch(sample.values, traits.resolution):
            odd.append(slice(int(sample.rows[stretch][0]), int(sample.rows[stretch][-1]) + 1))
            sample = sample.only((sample.rows < odd[-1].start) | (sample.rows >= odd[-1].stop))
        alone = self._with_cycle(sample, terms, whole)
        slips = len(alone.terms) > len(terms) and turns_at_a_limit(
            sample.values, alone.spread, traits.resolution
        )
        against = None
        trusted = trusted[np.searchsorted(readings.rows, sample.rows)]
        if not resting and (relation := self._relation(sensor, sample, trusted, inside)):
            against = self._against(sample, *relation, terms, whole, since, clocked=not slips)
        # Peers must do better than the clock, or they may only be keeping the same hours.
        kept = [against] if against and _sees_more(against, alone, self._watches[sensor]) else []
        return [fit_residual(sample, tuple(terms), whole) if slips else alone, *kept]

    def _with_cycle(self, sample: Sample, terms: list[Term], whole: Range, against: bool = False) -> Residual:
        if cycle := learn_cycle(sample, self._tick_us, self._clock_changes):
            return fit_residual(sample.less(cycle), (*terms, cycle), whole, against)
        return fit_residual(sample, tuple(terms), whole, against)

    def _relation(
        self, sensor: int, sample: Sample, trusted: Bools, inside: Bools
    ) -> tuple[Term, Sample] | None:
        """The best of a sum of peers, the median of sisters and a curve in one peer; and what it leaves."""
        marked = inside[self._relations.rows]
        chosen = self._relations.peers_for(sensor, marked)
        peers = chosen and learn_peers(sample, trusted, chosen, [self._shared(peer) for peer in chosen])
        if not peers:
            return None
        steps = [self.kinds[peer].traits.resolution * (not self.kinds[peer].dwells) for peer in chosen]
        sisters = [(each, self._shared(each)) for each in self._relations.sisters_for(sensor, marked)]
        tried: list[tuple[Term | None, float]] = [
            (peers, 1.0),
            (learn_sisters(sample, trusted, sisters), _SISTERS_MAY_LEAVE),
            (learn_bend(sample.only(trusted), chosen[0], self._shared(chosen[0])), _CURVE_MAY_LEAVE),
        ]
        lefts = [(term, sample.less(term), allowed) for term, allowed in tried if term]
        term, left, _ = min(lefts, key=lambda each: centre_and_spread(each[1].values)[1] / each[2])
        # A sister that fails is outvoted, but it still moves the median by a part of their spread.
        outvoted = centre_and_spread(left.values)[1] * isinstance(term, Sisters)
        return term, replace(left, resolution=max(peers.resolution(sample.resolution, steps), outvoted))

    def _against(
        self,
        sample: Sample,
        relation: Term,
        left: Sample,
        terms: list[Term],
        whole: Range,
        since: Ints | None,
        clocked: bool,
    ) -> Residual | None:
        if since is not None and isinstance(mode := terms[0], Mode):
            # It may settle at another pace than its peers.
            settle = settling_ticks(left.values, since[left.rows], left.rows >= 0, 0.0)
            terms = [replace(mode, settle_ticks=max(settle, mode.settle_ticks)), *terms[1:]]
            left = left.only(since[left.rows] >= settle)
        if len(left.rows) < max(0.4 * len(sample.rows), 30):
            return None
        if clocked:
            return self._with_cycle(left, [*terms, relation], whole, against=True)
        return fit_residual(left, (*terms, relation), whole, against=True)


def _sees_more(against: Residual, alone: Residual, watch: Watch) -> bool:
    """Whether a residual against peers finds a much smaller step than the sensor does alone."""
    # Two slow sensors can keep step through a whole baseline by chance. Only a close match is believed.
    swings = against.shape.readings / max(against.tail().memory, alone.tail().memory)
    if swings < _FEW_SWINGS:
        return against.spread < (0.5 if 4 * swings > _FEW_SWINGS else 0.25) * alone.spread
    pair, rows = (alone, against), LEVEL_ROWS[:3]
    spreads, tails = (
        np.array([each.spread for each in pair]),
        np.array([each.tails[: LEVEL_ROWS[2] + 1] for each in pair]),
    )
    limits = limits_of(
        tails, np.array([each.shape for each in pair]), np.array([watch] * 2), spreads, tuning.TUNING
    )
    before, after = (
        limits[:, rows, UP : DOWN + 1] + 0.25 / limits[:, rows, UP_PER_WIDTH : UP_PER_WIDTH + 2]
    ).sum(axis=2) * spreads[:, None]
    return bool((after < _PEER_GAIN * before).any())


def _raw(baseline: Baseline, sensor: int) -> Floats:
    return np.ascontiguousarray(baseline.values[:, sensor], np.float64)


def _shared_of(baseline: Baseline, kinds: Sequence[SensorKind], sensor: int) -> Floats:
    return shared_column(
        baseline.ticks, as_taken_in(_raw(baseline, sensor), kinds[sensor]), kinds[sensor].traits
    )


def _slowness(column: Floats, residuals: Sequence[Residual]) -> float:
    """In readings. Noise that turns at once and all but never repeats has none, however far it wanders."""
    signs, memory = (
        np.sign(steps_of(column[column == column])),
        max(float(np.nan_to_num(r.tail().memory)) for r in residuals),
    )
    if np.count_nonzero(signs) < _NEVER_REPEATS * len(signs):
        return memory
    return min(memory, (len(signs) / max(int(np.count_nonzero(signs[1:] != signs[:-1])), 1)) ** 2)
