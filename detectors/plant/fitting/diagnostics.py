"""What the fit tells the user: how each sensor is treated, what it doubts, and how far to trust the rate."""

import numpy as np

from shiftwatch.detectors.model.dates import SuspectStretch
from shiftwatch.detectors.model.profile import Profile, coarse_in_words
from shiftwatch.detectors.model.scheme import Baseline
from shiftwatch.detectors.plant.expected.modes import Mode
from shiftwatch.detectors.plant.fitting.pauses import Pauses
from shiftwatch.detectors.plant.fitting.residual_fit import Residual
from shiftwatch.detectors.plant.fitting.sensor_fit import Sensor
from shiftwatch.detectors.plant.indicators import INDICATORS, LEVEL_ROWS
from shiftwatch.detectors.ticks import TickGrid
from shiftwatch.detectors.times import format_duration, format_time
from shiftwatch.wording import listed

_KINDS = {
    "unknown": "not watched: too few readings",
    "constant": "constant: any lasting change alarms",
    "on/off": "on/off: may switch freely",
    "modes": "a mode: one beyond those seen alarms",
    "counter": "counter: watched by its rate",
    "quantised": "quantised",
    "events": "events: watched by their rate",
    "input": "input: warns beyond its range",
    "plain": "level and noise",
}
_NAMED = 5
_TRUSTED_SHARE = 0.1  # of the interval; from a shorter baseline the rate is a guess
_MEASURED_INTERVALS = 2.0
_FEW_INDEPENDENT = 10
_DRIFTS_IN = 16


class Diagnostics:
    """Takes each sensor in order, once it has been learned."""

    def __init__(self, baseline: Baseline, grid: TickGrid, pauses: Pauses) -> None:
        self.treatments: list[str] = []
        self.unwatched: list[str] = []
        self._baseline, self._grid, self._pauses = baseline, grid, pauses
        self._slow: list[str] = []
        self._odd: dict[str, tuple[slice, ...]] = {}
        self.profile = Profile.of(baseline)

    def add(self, sensor: Sensor, wanted: bool = True) -> None:
        """A sensor that was not `wanted` is there only for others to be learned against."""
        place, names = len(self.treatments), self._baseline.sensors
        watched = [residual for residual in sensor.residuals if residual.shape.readings]
        if not watched:
            self.unwatched += [names[place]] * wanted
            self.treatments.append(_KINDS["unknown"])
            return
        self.treatments.append(self._treatment(sensor, place))
        if any(1 < each.tail().memory > each.shape.readings / _FEW_INDEPENDENT for each in watched):
            self._slow.append(names[place])
        if sensor.odd_rows:
            self._odd[names[place]] = sensor.odd_rows
        self._widen_band(sensor, place)

    def suspect_stretches(self) -> tuple[SuspectStretch, ...]:
        ticks, tick_us = self._baseline.ticks, self._grid.tick_us
        return tuple(
            SuspectStretch(
                int(ticks[rows.start]) * tick_us, (int(ticks[rows.stop - 1]) + 1) * tick_us, (name,)
            )
            for name, stretches in self._odd.items()
            for rows in stretches
        )

    def remarks(self, interval_rows: float, profile: Profile) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The notes and the warnings."""
        notes, too_short = _trust(self._baseline, self._grid, interval_rows)
        return notes, (
            *self._faults_within(),
            *too_short,
            *self._doubts(),
            *_too_coarse(self._baseline, profile),
        )

    def _treatment(self, sensor: Sensor, place: int) -> str:
        """A few words. Sensors that are treated alike get the same ones, and are listed together."""
        kind, terms = sensor.kind, [term for residual in sensor.residuals for term in residual.terms]
        own = [term for term in terms if isinstance(term, Mode) and term.switch == place]
        traits = {
            "an angle": kind.turn > 0,
            "sent on change": kind.on_change,
            "held values skipped": kind.held,
            f"{len(kind.cuts) + 1} levels of its own": bool(own),
            **{
                term.words(self._baseline.sensors): True
                for term in terms
                if not (own and isinstance(term, Mode))
            },
            "drifts": kind.name != "input" and _drifts(sensor.residuals[0]),
            "paused when off": self._pauses.members[:, place].any(),
        }
        return ", ".join([_KINDS[kind.name], *(words for words, holds in traits.items() if holds)])

    def _widen_band(self, sensor: Sensor, place: int) -> None:
        """The normal band of a sensor with modes spans them all. Quantiles would miss a rare one."""
        ends = list(sensor.kind.levels) if sensor.kind.name in ("modes", "on/off") else []
        for residual in sensor.residuals:
            if (
                [type(term) for term in residual.terms] == [Mode]
                and residual.shape.readings
                and not sensor.traits.counter
            ):
                ends += [residual.centre + side * 3 * residual.spread for side in (-1, 1)]
        if ends:
            self.profile.low[place], self.profile.high[place] = min(ends), max(ends)

    def _doubts(self) -> list[str]:
        found = []
        if self.unwatched:
            names = listed(self.unwatched, _NAMED)
            found.append(f"Not watched, with too few readings in the baseline: {names}. Record for longer.")
        if self._slow:
            longer = format_duration(5 * _length_us(self._baseline, self._grid))
            found.append(
                "The baseline is short for these slow sensors, so only large or sudden changes in them will "
                f"be found: {listed(self._slow, _NAMED)}. Record for {longer} or more."
            )
        for pause, off in zip(self._pauses.settings, self._pauses.off, strict=True):
            if not (off[:-1] & ~off[1:]).any():
                found.append(
                    f"By {pause.sensor!r} the machine never starts in the baseline, so the time that its "
                    "sensors take to settle is not known, and a start may raise an alarm. Record a start."
                )
        return found

    def _faults_within(self) -> list[str]:
        """A warning if the baseline has an episode like no other in it."""
        if not self._odd:
            return []
        row = min(rows.start for stretches in self._odd.values() for rows in stretches)
        time = format_time(self._grid.time_of(int(self._baseline.ticks[row])))
        return [
            f"The baseline seems to hold a fault, at about {time}: {listed(list(self._odd), _NAMED)}. If it "
            "was one, cut it out and fit again, or its like may be found late or never. If it was normal, "
            "record it happening twice."
        ]


def _drifts(residual: Residual) -> bool:
    """Whether its memory is a good part of the whole baseline."""
    readings = residual.tail(LEVEL_ROWS[2]).memory * INDICATORS[LEVEL_ROWS[2]].readings
    return _DRIFTS_IN * readings > max(residual.shape.readings, 512)


def _too_coarse(baseline: Baseline, profile: Profile) -> list[str]:
    names = profile.coarse_names(baseline.sensors)
    return [coarse_in_words(names, int(profile.too_coarse.sum()))] if names else []


def _trust(
    baseline: Baseline, grid: TickGrid, interval_rows: float
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """A note on the false-alarm rate, and a warning if the baseline is too short for it."""
    share, length_us = len(baseline.ticks) / baseline.kept / interval_rows, _length_us(baseline, grid)
    length, interval, enough, ample = (
        format_duration(length_us * times / share)
        for times in (share, 1, _TRUSTED_SHARE, _MEASURED_INTERVALS)
    )
    if share >= _MEASURED_INTERVALS:
        note = (
            f"The false-alarm rate is measured, on {share:.1f} times the interval asked. While the plant "
            "runs as it did then, expect between a sixth of that rate and twice it."
        )
        return (note,), ()
    if share >= _TRUSTED_SHARE:
        note = (
            f"The false-alarm rate is extrapolated from a baseline of {length}, and may be several times "
            f"off. A baseline of {ample} would measure it."
        )
        return (note,), ()
    warning = (
        f"The baseline is too short for this false-alarm rate: {length}, against an interval of {interval}. "
        f"Anything normal that it did not show may raise an alarm. Record at least {enough}, with every "
        "mode and daily cycle in it."
    )
    return ("The false-alarm rate is a guess, which rests on theory more than on the baseline.",), (warning,)


def _length_us(baseline: Baseline, grid: TickGrid) -> float:
    return len(baseline.ticks) / baseline.kept * ticks_a_row(baseline) * grid.tick_us


def ticks_a_row(baseline: Baseline) -> float:
    """Time in which the plant sent nothing at all, such as a weekend, does not count."""
    steps = np.diff(baseline.ticks)
    return float(np.minimum(steps, 10 * np.quantile(steps, 0.9)).mean())
