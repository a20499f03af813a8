"""The fast paths are taken, and give what reading each message by itself gives."""

import json
import random
import struct
from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shiftwatch.topics.formats import source_decoder
from shiftwatch.topics.formats.dump import DumpMessage
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.source_decoder import SourceDecoder
from shiftwatch.topics.formats.sparkplug.births import BirthHistory
from shiftwatch.topics.formats.table import decoder_for
from tests.support.messages import ISO, MS, NS, S, field, message, metric, sparkplug, triples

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
    return sum(isinstance(each, DumpMessage) for each in singly)  # the others try out a layout


def one_reading(value="1.5", sensor='"a"', time=MS):
    return message(f'{{"sensor":{sensor},"time":{time},"value":{value}}}')


def test_numbers_of_every_spelling_are_read_to_the_bit():
    draw = random.Random(0)
    texts = ["0", "-0", "-0.0", "1e3", "1E-2", "9007199254740993", "0.1234567890123456789", "true", "null"]
    texts += [
        "4503599627370497.5",
        "4503599627370498.5",
        "1.99999999999999989",
        "2.00000000000000023",
    ]  # ties
    texts += [repr(struct.unpack("f", struct.pack("f", draw.gauss(0, 50)))[0]) for _ in range(300)]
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


def opc_ua_line(number):
    quality = "The operation succeeded. StatusGood (0x0)" if number % 4 else "StatusBad (0x80000000)"
    fields = [f"T\\ {number % 5}={number / 7}", f'Quality="{quality}"', f"n={number}i", "on=true"]
    series = f"opcua,id=ns\\=2;s\\=Kühl\\ {number % 3},host=C:\\gw"
    return f"{series} {','.join(fields[:: 1 if number % 2 else -1])} {NS + number}\n"


@pytest.mark.parametrize("lines", [1, 3])
def test_line_protocol_with_tags_escapes_and_qualities_is_read_in_bulk(lines):
    texts = ["".join(map(opc_ua_line, range(n, n + lines))) for n in range(30)]
    texts.append(rf'm x=1,Quality="B\u0061d" {NS}')  # which is no escape here
    assert read_singly([message(text) for text in [*texts, f"m x=1,x=2 {NS}"]]) == 1


def edited(text, pieces):
    """The text with a few of the pieces put in, or in the place of some of its characters."""
    edit = st.tuples(st.integers(0, len(text)), st.integers(0, 3), st.sampled_from(pieces))
    return st.lists(edit, min_size=1, max_size=2).map(
        lambda edits: reduce(lambda t, e: t[: e[0]] + e[2] + t[e[0] + e[1] :], edits, text)
    )


LINE = f'm,b=1,a=x x=1.5,Quality="Bad",n=-3i {NS}'
POINT = f'{{"fields":{{"x":1,"Quality":"Bad"}},"name":"m","tags":{{"b":"1","a":"x"}},"timestamp":{S}}}'
PIECES = [*'\\ ,="{}:\n\r\t#-.0eiuaxé', "", "null", "\\ ", "\\,", "\\=", "\\u0061", ",Quality=bad", "unit"]


@pytest.mark.parametrize("usual", [LINE, POINT])
@given(data=st.data())
def test_points_with_any_edit_read_as_they_do_alone(usual, data):
    odd = data.draw(st.lists(edited(usual, PIECES), min_size=10, max_size=10))
    read_singly([message(text) for text in [usual] * 30 + odd + [usual] * 30])


@pytest.mark.parametrize(
    "layout",
    [
        lambda n, t: {"meta": {"ts": t}, "data": {"tag": f"s{n % 5}", "value": n / 7}},
        lambda n, t: {"deviceId": f"d{n % 5}", "ts": t, "seq": n, "data": {"a": n, "b": {"c": n % 2 == 0}}},
        lambda n, t: {
            "time": t,
            "a": n / 7,
            "b": str(n),
            "state": "run",
            "quality": ["good", "bad"][n % 9 == 4],
        },
        lambda n, t: {"a": {"v": n, "t": t, "q": n % 9 != 4}, "b": {"v": 1.5, "t": t + 5, "q": True}},
        lambda n, t: {"id": n % 5, "value": n / 7},
    ],
)
@pytest.mark.parametrize("device_paths", [(), ("@key",)])
def test_json_of_any_fixed_layout_is_read_in_bulk(layout, device_paths):
    messages = [message(layout(n, MS + n), f"k{n % 3}", MS) for n in range(50)]
    assert read_singly(messages, device_paths=device_paths) == 0


SCALARS = [
    0,
    7,
    192,
    1.5,
    S,
    MS,
    True,
    False,
    None,
    "",
    "a",
    "2.5",
    "bad",
    "Good",
    ISO,
    "08:00:00",
    '{"x":1}',
]
FIELDS = "sensor name id device time ts t date timestamp_ms value v V quality status q unit seq a a_id data"


@given(st.data())
def test_json_with_any_fields_reads_as_it_does_alone(data):
    scalar, keys = st.sampled_from(SCALARS), st.sampled_from(FIELDS.split())
    usual = {"ts": MS, "value": 1.5} | data.draw(st.dictionaries(keys, scalar, max_size=4))
    changes = st.dictionaries(st.sampled_from(list(usual)), scalar, max_size=2)
    odd = [usual | change for change in data.draw(st.lists(changes, min_size=12, max_size=12))]
    wrap = data.draw(st.sampled_from([dict, lambda node: {"oven": node, "time": ISO}]))
    key = st.sampled_from([None, "k", "umh.v1.a"])
    same = [message(wrap(usual), data.draw(key), MS)] * 30
    read_singly(same + [message(wrap(node), data.draw(key), MS) for node in odd] + same)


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
