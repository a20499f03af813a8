import gzip
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch.detectors.model.limits import MAX_NAME_CHARS
from shiftwatch.topics.formats.limits import MAX_MESSAGE_BYTES, MAX_MESSAGE_READINGS, MAX_NESTING
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import FORMATS, decoder_for
from tests.support.messages import ISO, MS, US, as_bytes, cause, decode, message, triples, values
from tests.topics.formats.invariants import KEYS, SEEDS, check_among_neighbours, check_path, settings_for
from tests.topics.formats.test_bulk import read_singly


def reading(number):
    return {"sensor": f"s{number}", "time": MS + number, "value": number}


@pytest.mark.parametrize("name", FORMATS)
def test_auto_tells_every_format(name):
    decoder = decoder_for(settings_for(name)[0], "plant")
    contents = [message(seed, KEYS[1] if name == "umh" else None, MS) for seed in SEEDS[name]]
    assert {decoder.format_of(each) for each in contents} == {name}
    assert set(decoder.decode(contents).messages.tolist()) == set(range(len(contents)))


@pytest.mark.parametrize(
    "broken",
    [b'{"sensor":"s', b"\xff\xfe", b"}", b'{"sensor":"\xff","time":1,"value":1}', b'{"a":1},{"a":2}'],
)
def test_broken_message_spoils_no_neighbour(broken):
    decoded = decode(*(broken if number % 7 == 3 else reading(number) for number in range(50)))
    assert [place for place, _ in decoded.failures] == list(range(3, 50, 7))
    assert triples(decoded) == [(f"s{n}", US + n * 1_000, n) for n in range(50) if n % 7 != 3]


@pytest.mark.parametrize("step", [2, 10, 100])
def test_broken_messages_do_not_push_their_neighbours_onto_the_slow_path(step):
    messages = [message(reading(number) if number % step else b"{") for number in range(1_000)]
    assert read_singly(messages) == 1_000 // step


def test_nested_messages_with_paths_are_read_in_bulk():
    contents = [{"at": {"ms": MS, "line": 1}, "d": {"id": f"s{n}", "pv": f"{n}.5"}} for n in range(20)]
    paths = {"sensor_paths": ("at.line", "d.id"), "time_path": "at.ms", "value_path": "d.pv"}
    assert values(*contents, **paths) == {f"1.s{n}": n + 0.5 for n in range(20)}
    assert read_singly(list(map(message, contents)), **paths) == 0


def test_gzip_is_unpacked():
    assert values(gzip.compress(as_bytes(reading(0)))) == {"s0": 0}


def nested(levels):
    return f'{{"time":"{ISO}",' + '"a":{' * (levels - 1) + '"b":1' + "}" * levels


def padded(size):
    return as_bytes(reading(0)).ljust(size)


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (padded, MAX_MESSAGE_BYTES),
        (lambda size: gzip.compress(padded(size), 1), MAX_MESSAGE_BYTES),
        (nested, MAX_NESTING),
        (lambda chars: reading(0) | {"sensor": "é" * chars}, MAX_NAME_CHARS),
        (lambda chars: f"m {'x' * (chars - 2)}=1 {MS}", MAX_NAME_CHARS),
        (
            lambda count: {"name": "m", "timestamp": MS, "fields": dict.fromkeys(range(count), 1)},
            MAX_MESSAGE_READINGS,
        ),
    ],
    ids=["size", "unpacked size", "nesting", "name", "series", "readings"],
)
def test_message_is_read_up_to_each_limit_and_refused_past_it(make, limit):
    assert "limit" in cause(*map(reading, range(20)), make(limit), make(limit + 1))


def test_brackets_in_text_are_no_nesting_and_a_deep_nest_is_no_crash():
    assert values(reading(0) | {"note": '\\"' + "[{" * 99}) == {"s0": 0}
    assert "nested deeper" in cause("[" * 1_000_000)


@pytest.mark.parametrize("name", ["", "\ud800"])
def test_name_that_could_not_be_shown_is_refused(name):
    assert "name" in cause({"time": ISO, name: 1})


def test_empty_batch_has_no_readings():
    assert triples(decoder_for(FormatSettings(), "").decode([])) == []


@st.composite
def damaged(draw, seed):
    start = draw(st.integers(0, len(seed)))
    return seed[:start] + draw(st.binary(max_size=3)) + seed[start + draw(st.sampled_from([0, 1, 2, 999])) :]


ODD_VALUES = [
    None,
    True,
    0,
    -1,
    1.5,
    192,
    MS,
    2**63,
    10**30,
    1e308,
    "",
    "1",
    "1,234",
    "bad",
    ISO,
    [],
    [1],
    {},
]
ODD_KEYS = ["value", "time", "id", "Quality", "Status", "Value", "Payload", "timestamp_ms", "metrics", ""]


@st.composite
def altered(draw, node):
    """The same JSON, with one part replaced, renamed or gone."""
    if not node or type(node) not in (dict, list) or draw(st.integers(0, 9)) == 9:
        return draw(st.sampled_from(ODD_VALUES))
    changed = node.copy()
    key = draw(st.sampled_from(list(node) if type(node) is dict else range(len(node))))
    if type(node) is list or draw(st.integers(0, 3)) < 3:
        changed[key] = draw(altered(node[key]))
    else:
        changed[draw(st.sampled_from(ODD_KEYS))] = changed.pop(key)
    return changed


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=120)
@given(st.data())
def test_any_message_reads_the_same_alone_and_in_a_batch(name, draws):
    seed = draws.draw(st.sampled_from(SEEDS[name]))
    changes = altered(json.loads(seed)).map(as_bytes) | damaged(seed) if seed[:1] in b"{[" else damaged(seed)
    payloads = [draws.draw(st.just(seed) | changes), *draws.draw(st.lists(changes, min_size=2, max_size=4))]
    key, chosen = draws.draw(st.sampled_from(KEYS)), draws.draw(st.sampled_from(settings_for(name)))
    check_among_neighbours(payloads, key, chosen)


@given(st.text("ab0.[]\"'$*²", max_size=12))
def test_any_path_is_followed_or_refused(text):
    check_path(text)
