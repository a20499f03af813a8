"""The running state of a range of sensors under the plant scheme."""

from collections.abc import Sequence

import numpy as np

from shiftwatch.compiler.bundles import bundle_of
from shiftwatch.detectors.arrays import Array, Bools, Floats, Ints
from shiftwatch.detectors.model.reports import KINDS, REPORT
from shiftwatch.detectors.model.scheme import Evidence
from shiftwatch.detectors.plant import tuning
from shiftwatch.detectors.plant.indicators import ASPECT, ASPECTS, STEP
from shiftwatch.detectors.plant.running import answers, carrying, departures, layout, version_2
from shiftwatch.detectors.plant.running.expected import LONG_AGO
from shiftwatch.detectors.plant.running.layout import LANES, Scratch, State, tiled
from shiftwatch.detectors.plant.running.loop import advance
from shiftwatch.detectors.plant.running.scores import FLUSHING
from shiftwatch.detectors.plant.running.wiring import wire
from shiftwatch.detectors.plant.tables import Tables

_UNJUDGED_AFTER = 255  # readings
_NO_REPORTS, _NO_BANDS = np.empty(0, REPORT), np.empty((0, 4, 0))


class PlantCusums:
    def __init__(self, tables: Tables, owned: range) -> None:
        inputs = tables.inputs(owned)
        self._tuning = tuning.TUNING.single()
        self._wiring = wiring = wire(tables, owned, inputs, tuning.TUNING)
        slots, table = len(wiring.centre), wiring.indicators
        self._state = State(
            np.full(1, int(LONG_AGO)),
            tiled(layout.INTAKE, len(inputs)),
            tiled(layout.COVER, len(owned)),
            tiled(layout.TRACK, slots),
            tiled(layout.SLACK, slots, len(ASPECTS)),
            tiled(layout.BLOCK, slots, len(wiring.first_row) - 1),
            tiled(layout.REFERENCE, slots, int(np.count_nonzero(table[:, ASPECT] == STEP))),
            tiled(layout.CUSUM, slots, len(table)),
            np.zeros((len(owned), len(departures.WAYS)), layout.DEPARTURE),
            np.zeros(len(owned), layout.TOLERATED),
            np.full((len(wiring.modes), 2), LONG_AGO),
            np.zeros((len(wiring.curves), 2)),
            np.full((len(wiring.pauses), 4), LONG_AGO),
        )
        intake, tracks = self._state.intake, self._state.tracks
        intake["last"], intake["last_tick"], intake["step"] = np.nan, LONG_AGO, 1.0
        tracks["waiting"], tracks["unseen"] = FLUSHING, wiring.shapes["wander"]
        expected, readings = np.zeros(slots), tiled(layout.READING, len(inputs))
        self._scratch = Scratch(
            readings,
            readings.view(np.float64),
            expected,
            expected.view(layout.DOUBLES),
            wiring.per_spread.view(layout.DOUBLES),
            tiled(layout.SCORE, slots),
            np.zeros(wiring.sister_places.shape),
            tiled(layout.BLOCK, 1),
            tiled(layout.VERDICT, 1),
        )
        self._bundle = bundle_of((self._tuning, wiring, self._state, self._scratch))
        self._has_modes = np.isin(tables.first_residual[inputs], tables.modes[:, 0])
        learned = wiring.shapes["readings"].ravel()[wiring.slots]
        self._unlearned = np.bincount(wiring.sensor_of[wiring.slots], learned, len(owned)) == 0
        self._reports = _NO_REPORTS
        self.set_offsets(None)

    @property
    def state(self) -> dict[str, Array]:
        arrays = self._state._asdict()
        return {name: array.view(np.uint32) if array.dtype.names else array for name, array in arrays.items()}

    def advance(self, ticks: Ints, values: Floats, out: Evidence) -> None:
        self.advance_showing(ticks, values, out, _NO_BANDS)

    def advance_showing(self, ticks: Ints, values: Floats, out: Evidence, bands: Floats) -> None:
        reports = np.empty(len(KINDS) * out.w.size + 1, REPORT)
        count = advance(ticks, values, self._offsets, self._bundle, out, reports, bands)
        self._reports = reports[:count].copy() if count else _NO_REPORTS

    def take_reports(self) -> Array:
        return self._reports

    def departed(self) -> Bools:
        away = self._state.departures["state"] == departures.AWAY
        return np.stack([away[:, : departures.DRIFT].any(axis=1), away[:, departures.DRIFT]])

    def unjudged(self) -> Bools:
        waited = self._state.cover["unjudged"].ravel()[: len(self._unlearned)]
        unjudged: Bools = (waited >= _UNJUDGED_AFTER) | self._unlearned
        return unjudged

    def reset(self, owned: Bools) -> None:
        state, slots = self._state, np.flatnonzero(np.append(owned, False)[self._wiring.sensor_of])
        for tiles in (state.tracks, state.blocks, state.references, state.cusums):
            for name in tiles.dtype.names or ():
                tiles[name][slots // LANES, ..., slots % LANES] = 0
        place, sensors = (slots // LANES, slots % LANES), np.flatnonzero(owned)
        state.tracks["waiting"][place], state.tracks["unseen"][place] = (
            FLUSHING,
            self._wiring.shapes["wander"][place],
        )
        state.departures[sensors] = 0
        state.intake["repeats"][sensors // LANES, sensors % LANES] = 0
        state.cover["followed"][sensors // LANES, sensors % LANES] = 1

    def shelve(self, owned: Bools) -> None:
        answers.shelve(owned, self._wiring, self._state)

    def tolerate(self, changes: Sequence[tuple[int, int, float]]) -> Bools:
        return answers.tolerate(changes, self._tuning, self._wiring, self._state)

    def forget_tolerated(self, owned: Bools) -> None:
        answers.forget(owned, self._state)

    def set_offsets(self, offsets: Floats | None) -> None:
        if offsets is None:
            self._offsets = np.zeros((2, 0))
        else:
            # Its peers cannot know in which modes a sensor's new level holds, so they do without it.
            self._offsets = np.stack([offsets, np.where(self._has_modes & (offsets != 0), np.nan, offsets)])

    def migrate(self, old: dict[str, Array]) -> None:
        if "standing" in old:
            version_2.take_departures(old, self._wiring, self._state)

    def carried(self) -> dict[str, Array]:
        return carrying.carried(self._wiring, self._state, self._offsets)

    def take_over(self, carried: dict[str, Array], places: Ints) -> None:
        carrying.take_over(carried, places, self._wiring, self._state, self._offsets)
