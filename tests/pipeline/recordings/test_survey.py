import json
import re
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch.pipeline.recordings.survey import Survey
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for
from tests.support.messages import MS, as_bytes, decode, message, metric, sparkplug, triples
from tests.support.recordings import read_file


def dump(line):
    """Two origins that take turns, and never share a time."""
    lines = (line("PQ"[n % 2], MS + 1_000 * n) for n in range(6))
    return "".join(f"{each if isinstance(each, str) else json.dumps(each)}\n" for each in lines)


MERGED = {
    "--device-path device": lambda x, t: {
        "device": x,
        "sensor": "a",
        "ts": t,
        "value": 1,
    },
    "--device-path type": lambda x, t: {"sensor_id": "a", "type": x, "ts": t, "v": 1},
    "--device-path tags.zone": lambda x, t: {
        "metric": "a",
        "tags": {"zone": x},
        "ts": t,
        "value": 1,
    },
    "--device-path host": lambda x, t: {"host": x, "ts": t, "a": 1},
    "--device-path @key": lambda x, t: f'{x}\t{{"ts": {t}, "a": 1}}',
    "--full-names": lambda x, t: {"DataSetWriterName": x, "Timestamp": t, "Payload": {"a": 1}},
}


@pytest.mark.parametrize("flags", MERGED)
def test_sensors_that_fall_together_are_named_with_flags_that_part_them(saved, capsys, flags):
    path = saved(dump(MERGED[flags]))
    read_file(path)
    assert f'"P" and with "Q", and their readings fall together. If those are two sensors, pass {flags}.' in (
        capsys.readouterr().err
    )
    formats = FormatSettings(device_paths=tuple(flags.split()[1::2]), full_names=flags == "--full-names")
    assert len({name for name, *_ in read_file(path, formats=formats)[0]}) == 2
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        lambda x, t: {"device": x, "ts": t, "a": 1},
        lambda x, t: f'{t}\t{{"id": {t}, "ts": {t}, "a": 1}}',
        lambda x, t: {"type": f"recipe {(t - MS) // 3_000}", "state": x == "P" and "idle", "ts": t, "a": 1},
    ],
)
def test_names_that_differ_ids_that_never_recur_and_recipes_get_no_warning(saved, capsys, line):
    read_file(saved(dump(line)))
    assert not capsys.readouterr().err


def _reading(time_ms, value):
    return {"sensor": "a", "ts": time_ms, "value": value}


# Each says in its own way which device a message is from.
SENDERS = [
    lambda label, x, t, v: {label: x, "ts": t, "a": v},
    lambda label, x, t, v: {label: x} | _reading(t, v),
    lambda label, x, t, v: {"info": {"about": {label: x}}, "ts": t, "a": v},
    lambda label, x, t, v: {label: x, "rows": [_reading(t, v)]},
    lambda label, x, t, v: {"rows": [{label: x} | _reading(t, v)]},
    lambda label, x, t, v: {label: x, "topic": "t", "payload": json.dumps({"ts": t, "a": v})},
    lambda label, x, t, v: {"topic": x, "payload": _reading(t, v)},
    lambda label, x, t, v: {"topic": x, "payload": f"m a={v} {t}"},
    lambda label, x, t, v: {"Body": _reading(t, v), "SystemProperties": {"connectionDeviceId": x}},
    lambda label, x, t, v: {"after": {"ts": t, "a": v}, "op": "c", "ts_ms": t, "source": {"table": x}},
    lambda label, x, t, v: {
        "NodeId": f"s={x}",
        "DisplayName": "a",
        "Value": {"Value": v, "SourceTimestamp": t},
    },
    lambda label, x, t, v: {
        "Messages": [{"DataSetWriterId": x, "Timestamp": t, "Payload": {"a": v}}],
        "MessageId": "",
    },
    lambda label, x, t, v: (x, {"values": [{"id": "a", "v": v, "q": True, "t": t}]}),
    lambda label, x, t, v: (x, [{"n": "a", "t": t / 1_000, "v": v}]),
    lambda label, x, t, v: (f"spBv1.0/g/DDATA/n/{x}", sparkplug(metric(name="a", double=float(v)), time=t)),
]


@settings(max_examples=200)
@given(
    st.sampled_from(SENDERS),
    st.sampled_from(["device", "host", "station_id", "room", "Anlage", "src", "name"]),
    st.lists(
        st.text("PQRS-", min_size=1, max_size=3).map("unit{}".format), min_size=2, max_size=4, unique=True
    ),
    st.sampled_from([0, 1, 300]),
    st.randoms(),
    st.integers(1, 20),
)
def test_two_series_never_share_a_name_without_a_warning_whose_flags_part_them(
    sender, label, devices, apart_ms, random, batch
):
    """Each device's value is its number. Its messages may come in any order among the others'."""
    contents = [
        sender(label, x, MS + 1_000 * n + apart_ms * v, v) for n in range(4) for v, x in enumerate(devices)
    ]
    messages = [message(each[1], each[0]) if type(each) is tuple else message(each) for each in contents]
    random.shuffle(messages)

    def read(**flags):
        decoder, survey, series = decoder_for(FormatSettings(**flags), ""), Survey(), set()
        for part in (messages[at : at + batch] for at in range(0, len(messages), batch)):
            decoded = decoder.decode(part)
            survey.add(decoder, part, decoded)
            series |= {(name, value) for name, _, value in triples(decoded)}
        assert len({value for _, value in series}) == len(devices)
        return len({name for name, _ in series}) == len(series), survey.warnings()

    are_apart, warnings = read()
    assert are_apart != bool(warnings)
    if not are_apart:
        flags = warnings[0].rpartition("pass ")[2].removesuffix(".")
        paths = {
            f"{kind}_paths": tuple(re.findall(rf"--{kind}-path (\S+)", flags))
            for kind in ("sensor", "device")
        }
        assert read(**paths, full_names=flags == "--full-names", node_ids=flags == "--node-ids" or None) == (
            True,
            [],
        )


def test_device_that_only_a_header_names_gets_a_warning():
    def sent(number, device):
        return SimpleNamespace(
            value=lambda: as_bytes({"ts": MS + number, "a": 1}),
            key=lambda: None,
            timestamp=lambda: (0, 0),
            headers=lambda: [("iothub-connection-device-id", b"\xa1\1" + device)],
        )

    messages = [sent(number, device) for number, device in enumerate([b"P", b"Q"] * 2)]
    decoder, survey = decoder_for(FormatSettings(), ""), Survey()
    survey.add(decoder, messages, decoder.decode(messages))
    path = survey.warnings()[0].rpartition(" ")[2].removesuffix(".")
    assert set(decode(*messages, device_paths=(path,)).sensors) == {"P.a", "Q.a"}


def test_values_that_keep_differing_at_one_time_get_a_warning_though_nothing_names_a_device():
    messages = [message({"ts": MS + n // 2, "a": n}) for n in range(20)]
    decoder, survey = decoder_for(FormatSettings(), ""), Survey(finds_repeats=True)
    survey.add(decoder, messages, decoder.decode(messages))
    assert "different values for one time" in survey.warnings()[0]
