"""Which of the model's sensors each name in a source means, as `scan` matches a recording's."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from shiftwatch.detectors.arrays import Ints
from shiftwatch.detectors.model.model import Model


def sensors_of(names: Sequence[str], codes: Ints, model: Model, spellings: dict[str, str]) -> Ints:
    """For each code, which is a place among the names, the place in the model or -1.

    A name that differs in case or blanks stands for a sensor only while the source has no other name for it.
    `spellings` remembers, by sensor, the one in use; it is the sensor's own once that has come too.
    """
    found = np.fromiter(map(model.index.get, names, repeat(-1)), np.int64, len(names))
    missed = np.flatnonzero(found < 0).tolist()
    resolved = {name: model.matcher.resolve(name) for name in set(map(names.__getitem__, missed))}
    found = found[codes]
    meant = {name: sensor for name, sensor in resolved.items() if sensor is not None}
    certain = {name for name in meant if name in model.aliases or model.matcher.moved(name)}
    if not (meant or spellings):
        return found
    # One by one, so that the result does not depend on how the batches are cut.
    for place, name in enumerate(map(names.__getitem__, codes.tolist())):
        if name in spellings:
            spellings[name] = name
        elif (sensor := meant.get(name)) and (name in certain or spellings.setdefault(sensor, name) == name):
            found[place] = model.index[sensor]
    return found
