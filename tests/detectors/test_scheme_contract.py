"""What every scheme and rule owes the pipeline: the same bits, however the work is cut up."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch.detectors.model.file import RULES, SCHEMES, decode_file, decode_model, encode_model
from shiftwatch.detectors.model.limits import MAX_W
from shiftwatch.detectors.model.scheme import Evidence
from tests.support.generated import Plant, model_of

CHOICES = (None, "soft", "top", "chan")


def evidence_of(model, plant, owned, cuts=()):
    """Each block goes to a new set of CUSUMs, which has only the state of the last."""
    values, state = plant.values[:, model.scheme.inputs(owned)], {}
    out = Evidence.empty(len(plant.ticks), len(owned))
    for start, stop in pairwise(sorted({0, *cuts, len(plant.ticks)})):
        cusums = model.scheme.cusums(owned)
        for name, array in state.items():
            cusums.state[name][...] = array
        rows = Evidence._make(array[start:stop] for array in out)
        cusums.advance(plant.ticks[start:stop], np.ascontiguousarray(values[start:stop]), rows)
        state = cusums.state
    return [np.where(out.w > 0, array, 0) for array in out]


def test_every_scheme_and_rule_is_under_this_contract():
    models = [model_of(12, choice) for choice in CHOICES]
    assert {model.scheme.name for model in models} == SCHEMES.keys()
    assert {model.rule.name for model in models} == RULES.keys()


@pytest.mark.parametrize("choice", CHOICES[:2])
@settings(max_examples=25)
@given(
    owned=st.lists(st.integers(0, 12), min_size=2, max_size=2, unique=True).map(sorted),
    cuts=st.lists(st.integers(0, 150), max_size=6),
    wild=st.lists(st.tuples(st.integers(0, 149), st.integers(0, 11), st.floats()), max_size=20),
)
def test_evidence_is_finite_and_the_same_in_any_partition_and_any_blocks(choice, owned, cuts, wild):
    model, plant = model_of(12, choice), Plant.generate(ticks=150)
    for tick, sensor, value in wild:
        plant.values[tick, sensor] = value
    whole = evidence_of(model, plant, range(12))
    assert 0 <= whole[0].min() < whole[0].max() <= MAX_W and np.isfinite(whole[3]).all()
    for part, expected in zip(evidence_of(model, plant, range(*owned), cuts), whole, strict=True):
        assert np.array_equal(part, expected[:, slice(*owned)])


@pytest.mark.parametrize("choice", CHOICES)
def test_a_saved_model_keeps_its_id_and_its_alarms(choice):
    model, plant = model_of(12, choice), Plant.generate()
    loaded = decode_model(encode_model(model), "the model")
    assert loaded.id == model.id and plant.scan(loaded) == plant.scan(model) != []


def test_a_file_that_would_now_be_written_otherwise_keeps_its_id_when_it_is_deployed():
    loaded = decode_file(encode_model(replace(model_of(12), false_alarm_every_ticks=1_000)), "the file")
    assert decode_model(encode_model(loaded), "the topic").id == loaded.id != replace(loaded).id
