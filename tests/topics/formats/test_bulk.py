"""The fast paths are taken, and give what reading each message by itself gives."""

import json
import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shiftwatch.topics.formats import source_decoder
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.source_decoder import SourceDecoder
from shiftwatch.topics.formats.sparkplug.births import BirthHistory
from shiftwatch.topics.formats.table import decoder_for
from tests.support.messages import MS, S, field, message, metric, sparkplug, triples

BIRTH, DATA = "spBv1.0/g/NBIRTH/n", "spBv1.0/g/NDATA/n"


def outcome(decoder, messages):
    decoded = decoder.decode(messages)
    signs = [value.hex() for value in decoded.values.tolist()]  # which tell the two zeros apart
    return (
        triples(decoded),
        signs,
        decoded.messages.tolist(),
        decoded.failures,
        decoded.skips,
        decoder.state(),
    )


def read_singly(messages, before=(), births=None, **settings):
    """How many of the messages miss the fast paths. With those or without, the outcome must be the same."""
    fast, slow = (decoder_for(FormatSettings(**settings), "plant") for _ in range(2))
    singly, read = [], SourceDecoder._read
    for decoder in (fast, slow):
        decoder.use_births(births)
        decoder.decode(before)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source_decoder, "_is_bulk", lambda *_: False)
        expected = outcome(slow, messages)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(SourceDecoder, "_read", lambda self, each: singly.append(each) or read(self, each))
        assert outcome(fast, messages) == expected
    return len(singly)


def one_reading(value="1.5", sensor='"a"', time=MS):
    return message(f'{{"sensor":{sensor},"time":{time},"value":{value}}}')


def test_numbers_of_every_spelling_are_read_to_the_bit():
    draw = random.Random(0)
    texts = ["0", "-0", "-0.0", "1e3", "1E-2", "9007199254740993", "0.1234567890123456789", "true", "null"]
    texts += [
        f"{draw.uniform(-1, 1) * 10 ** draw.randint(-5, 17):.{draw.randint(0, 18)}f}" for _ in range(3_000)
    ]
    assert read_singly([one_reading(text) for text in texts]) == 0


@given(st.lists(st.text("-+.019eE", max_size=6) | st.text("09", min_size=18, max_size=21), max_size=6))
def test_what_is_no_number_is_not_taken_for_one(texts):
    odd = [one_reading(text) for text in texts] + [one_reading(time=text) for text in texts]
    read_singly([one_reading()] * 30 + odd)


@given(st.lists(st.text('a\\"ué0\0\n{', max_size=12), max_size=6))
def test_text_ends_where_json_says(texts):
    odd = [one_reading(sensor=quote(text)) for text in texts for quote in (json.dumps, '"{}"'.format)]
    read_singly([one_reading()] * 30 + odd)


def test_blanks_escapes_and_the_order_of_keys_do_not_leave_the_fast_path():
    draw, fields = random.Random(0), [("sensor", 'Kühl "1"'), ("time", MS), ("value", 2), ("note", "{")]
    texts = [json.dumps(dict(draw.sample(fields, 4)), indent=draw.choice([None, 1, "\t"])) for _ in range(50)]
    assert read_singly([message(text) for text in texts]) == 0


def test_a_key_that_is_missing_or_comes_twice_leaves_it():
    odd = ['{"sensor":"a","value":1,"value":2}', f'{{"sensor":"a","time":{MS},"value":1,"value":2}}', "{}"]
    assert read_singly([one_reading()] * 30 + [message(text) for text in odd]) == 3


def test_more_sensors_than_the_hash_table_has_room_for_keep_their_names():
    assert read_singly([kepware(*((f"s{n}.{k}", k, True) for k in range(7_000))) for n in range(20)]) == 0


def kepware(*tags):
    return message({"timestamp": MS, "values": [{"id": n, "v": v, "q": q, "t": MS} for n, v, q in tags]})


def test_kepware_with_text_flags_and_bad_tags_is_read_in_bulk():
    usual = kepware(
        ("a", 1.5, True), ("b", "Recipe 7", True), ("c", True, 192), ("d", 2, False), ("e", "3", 1)
    )
    odd = [kepware(("a", 1, True), ("b", text, True)) for text in ("[1,2]", "1,234")] + [
        kepware(("a", "x", 1))
    ]
    assert read_singly([usual] * 20 + odd + [usual]) == len(odd)


@pytest.mark.parametrize("stamp", [S, MS, MS * 10, MS * 10**5, MS * 10**6])
@pytest.mark.parametrize("batched", [False, True])
def test_telegraf_with_qualities_is_read_in_bulk(stamp, batched):
    def point(number, quality):
        fields = {"x": number, "on": True, "Quality": quality, "state": "run"}
        return {"fields": fields, "name": "m", "tags": {"id": f"s{number % 3}"}, "timestamp": stamp + number}

    points = [point(n, "StatusBad (0x80000000)" if n % 4 else "OK (0x0)") for n in range(40)]
    texts = [json.dumps({"metrics": points[n : n + 3]} if batched else points[n]) for n in range(30)]
    twice = texts[0].replace('"on"', '"\\u0078"')  # x again
    assert read_singly([message(text) for text in [*texts, twice]]) == 1


def birth(*datatypes, time=MS):
    metrics = (metric(name=f"m{t}", alias=alias, datatype=t, null=1) for alias, t in enumerate(datatypes))
    return message(sparkplug(*metrics, time=time), BIRTH)


@pytest.mark.parametrize("key", [DATA, "n"])
def test_sparkplug_of_every_type_is_read_in_bulk(key):
    born = birth(*range(1, 13))
    numbers = [0, 1, 127, 128, 2**15, 2**31, 2**32 - 1, 2**53 + 1, 2**63, 2**64 - 1]
    values = [{name: number} for name in ("int", "long", "boolean") for number in numbers]
    values += [{"double": -0.0}, {"single": 0.1}, {"null": 1}, {"string": "on"}, {"int": 1, "quality": 0}]
    data = [sparkplug(*(metric(alias=a, time=a % 2 * MS, **value) for a in range(12))) for value in values]
    before = [born if key == DATA else message(born.value(), key)]
    assert read_singly([message(each, key) for each in data], before) == 1  # that of text has no reading


def test_a_birth_within_a_batch_holds_for_the_data_after_it():
    data = [message(sparkplug(metric(alias=0, int=255)), DATA)] * 20
    assert read_singly([*data, birth(5, 1), *data], [birth(1, 5), *data]) == 21
    assert read_singly(data, [birth(1, 5), *data, birth(5, 1)]) == 0


def test_births_on_another_partition_hold_from_their_times():
    history, finder = BirthHistory(), decoder_for(FormatSettings(), "plant")
    history.add(dated for born in (birth(1), birth(5, time=MS + 9)) for dated in finder.births_in(born))
    data = [message(sparkplug(metric(alias=0, int=255), time=MS + n), DATA) for n in range(-2, 30)]
    assert read_singly(data, births=lambda *asked: getattr(history.of(*asked), "birth", None)) == 2


WIRE = st.one_of(
    st.builds(field, st.integers(0, 20), st.sampled_from([0, 1, MS, 2**63, 1.5, "", "m1", b"\xff"])),
    st.just(b"\x65" + struct.pack("<f", 2.5)),
    st.sampled_from([b"\x80", b"\x0b", b"\x58" + b"\xff" * 9 + b"\x02", b"\xd0\x80\x00\x01"]),
)


@given(
    st.lists(
        st.tuples(st.lists(WIRE, max_size=3), st.just(b"") | WIRE, st.sampled_from([DATA, "g/n"])), max_size=6
    )
)
def test_any_fields_in_sparkplug_read_as_they_do_alone(changes):
    usual = [message(sparkplug(metric(alias=0, int=1)), DATA)] * 20
    odd = [
        message(sparkplug(field(2, field(2, 0) + b"".join(inner))) + outer, key)
        for inner, outer, key in changes
    ]
    read_singly(usual + odd + usual, [birth(1, 9)])
