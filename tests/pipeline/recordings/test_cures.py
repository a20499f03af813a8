"""Each message of a reader that advises a flag is provoked, and its advice is followed."""

import ast
import base64
import json
import re
import shlex
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest
from typer.testing import CliRunner

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.cli.main import app
from tests.pipeline.recordings.test_files import workbook
from tests.support import messages as m
from tests.support.messages import ISO, MS, S

ROOT = Path(__file__).parents[3]
T0 = "2026-02-01 08:00:00"
# Their advice is on a broker, a registry, a model or several files.
NEED_MORE_THAN_A_FILE = ("plant_topics", "registry", "baseline", "renamed")
NOT_OF_A_RECORDING = ("is a model", "the message has no schema id", " keeps coming with different values")


class Case(NamedTuple):
    content: object
    cure: str
    first: tuple  # the first reading after the cure: its sensor and value, and perhaps its time
    flags: str = ""
    cured: object = None  # the content, where the advice is to change the sender too


def lines(*messages):
    return "".join(f"{each if isinstance(each, str) else json.dumps(each)}\n" for each in messages)


def table(header, *rows):
    return lines(header, *rows)


def rows(header, *tails):
    """A table with a row a second."""
    return table(header, *(f"2026-02-01 08:00:{n:02},{tail}" for n, tail in enumerate(tails)))


def stamped(*payloads):
    """As Kafka's console consumer prints them."""
    return lines(*(f"CreateTime:{MS + n}\t{json.dumps(each)}" for n, each in enumerate(payloads)))


def encoded(*payloads, keys=None):
    texts = (base64.b64encode(payload).decode() for payload in payloads)
    return lines(*(map("{}\t{}".format, keys, texts) if keys else texts))


def sample(node, second, **more):
    value = {"Value": 1.5, "SourceTimestamp": f"2026-02-01T08:00:0{second}Z"}
    return {"NodeId": node, "DisplayName": "T", "Value": value, **more}


BORN = m.sparkplug(m.metric(name="t", alias=1, datatype=10, double=1.5))
CASES = {
    "array of bare values": Case(
        lines([[1.5, 7, MS]]), "--value-path 0 --sensor-path 1 --time-path 2", ("7", 1.5), "--format json"
    ),
    "binary key": Case(
        lines(
            json.dumps(
                {
                    "topic": "t",
                    "partition": 0,
                    "offset": 1,
                    "ts": MS,
                    "key": "\x01",
                    "payload": json.dumps({"k": "a", "ts": MS, "value": 1.5}),
                }
            )
        ),
        "--sensor-path k",
        ("a", 1.5),
    ),
    "rows with an unusual name": Case(
        lines({"value": [{"Kennung": "a", "time": ISO, "value": 1.5}]}), "--sensor-path Kennung", ("a", 1.5)
    ),
    "counter": Case(lines({"ts": 5, "at": ISO, "a": 1.5}), "--time-path at", ("a", 1.5, ISO)),
    "no time": Case(lines({"at": ISO, "a": 1.5}), "--time-path at", ("a", 1.5, ISO)),
    "Kafka's time": Case(stamped({"a": 1.5}), "--time-path @kafka", ("a", 1.5, ISO)),
    "numeric quality": Case(lines({"ts": MS, "a": 1.5, "quality": 7}), "--good-quality 7", ("a", 1.5)),
    "unknown quality": Case(
        lines({"ts": MS, "tag": "a", "v": 1.5, "q": "E"}), "--good-quality E", ("a", 1.5)
    ),
    "day or month": Case(lines({"time": "01/02/2026 08:00", "a": 1.5}), "--day-first", ("a", 1.5, ISO)),
    "month or day": Case(lines({"time": "02/01/2026 08:00", "a": 1.5}), "--month-first", ("a", 1.5, ISO)),
    "zone's letters": Case(
        lines({"time": "2026-02-01 02:00:00 CST", "a": 1.5}), "--timezone America/Chicago", ("a", 1.5, ISO)
    ),
    "skipped hour": Case(
        lines({"time": "2026-03-29 02:30:00", "a": 1.5}),
        "--timezone +01:00",
        ("a", 1.5, "2026-03-29T01:30:00Z"),
        "--timezone Europe/Berlin",
    ),
    "two rooms": Case(
        lines(*({"ts": MS + 1_000 * n, "room": "PQ"[n % 2], "a": 1.5} for n in range(8))),
        "--device-path room",
        ("P.a", 1.5),
    ),
    "two display names": Case(
        lines(*(sample(f"s={'PQ'[n % 2]}", n) for n in range(8))), "--node-ids", ("P", 1.5), "--display-names"
    ),
    "two servers": Case(
        lines(*(sample("s=T", n, EndpointUrl="PQ"[n % 2]) for n in range(8))), "--full-names", ("P/T", 1.5)
    ),
    "two Sparkplug nodes": Case(
        encoded(BORN, BORN, keys=["spBv1.0/g/NBIRTH/P", "spBv1.0/g/NBIRTH/Q"]), "--full-names", ("g/P/t", 1.5)
    ),
    "two Sparkplug devices under one key": Case(
        encoded(BORN, m.sparkplug(m.metric(name="t", alias=2, datatype=10, double=2.5)), keys=["n", "n"]),
        "--full-names",
        ("g/P/t", 1.5),
        cured=encoded(BORN, BORN, keys=["spBv1.0/g/NBIRTH/P", "spBv1.0/g/NBIRTH/Q"]),
    ),
    "Avro": Case(encoded(m.framed(7, m.avro("a", MS, 1.5))), "--schema SCHEMA", ("a", 1.5)),
    "Avro by name": Case(
        encoded(m.avro("a", MS, 1.5)), "--format avro --schema SCHEMA", ("a", 1.5), "--format avro"
    ),
    "paths for a format": Case(
        lines({"at": ISO, "a": 1.5}),
        "--format json --time-path at",
        ("a", 1.5),
        "--format umh --time-path at",
    ),
    "Kepware's edited values": Case(
        lines({"timestamp": MS, "values": {"a": 1.5}}), "--format json", ("a", 1.5), "--format kepware"
    ),
    "Kepware's edited tag": Case(
        lines({"timestamp": MS, "values": [{"name": "a", "value": 1.5}]}),
        "--format json",
        ("a", 1.5),
        "--format kepware",
    ),
    "date in doubt": Case(table("time,a", "01/02/2026 08:00,1.5"), "--day-first", ("a", 1.5, ISO)),
    "year in doubt": Case(
        table("time,a", "26-02-01 08:00:00,1.5"), "--time-format '%y-%m-%d %H:%M:%S'", ("a", 1.5, ISO)
    ),
    "zone in doubt": Case(
        table("time,a", "2026-02-01 02:00:00 CST,1.5"), "--timezone America/Chicago", ("a", 1.5, ISO)
    ),
    "hour that clocks skip": Case(
        table("time,a", "2026-03-29 02:30:00,1.5"),
        "--timezone +01:00",
        ("a", 1.5),
        "--timezone Europe/Berlin",
    ),
    "unknown time": Case(table("time,a", "y2026d032h08,1.5"), "--time-format y%Yd%jh%H", ("a", 1.5, ISO)),
    "empty times": Case(table("time,a", ",1.5", ",2.5"), "--time-column none", ("a", 1.5)),
    "times cut by Excel": Case(
        table("time,a", "00:01.5,1.5", "00:02.5,2.5"), "--time-column none", ("a", 1.5)
    ),
    "times rounded by Excel": Case(table("time,a", *["1.77E+12,1.5"] * 3), "--time-column none", ("a", 1.5)),
    "days or seconds": Case(
        table("time,a", "46054,1.5", "46055,2.5"), "--time-format excel", ("a", 1.5, "2026-02-01T00:00:00Z")
    ),
    "no unit": Case(
        table("time,a", "1000,1.5", "2000,2.5"), "--time-format ms", ("a", 1.5, "1970-01-01T00:00:01Z")
    ),
    "no year": Case(table("Month,Day,a", "2,1,1.5", "2,2,2.5"), "--time-column none", ("a", 1.5, 0)),
    "long with no times": Case(
        table("tag,value,k", "a,1.5,1", "b,2.5,2"), "--time-column k --time-format s", ("a", 1.5)
    ),
    "decimal mark": Case(table("time;a", f"{T0};1,500"), "--decimal comma", ("a", 1.5)),
    "one number or two": Case(table("1,5", "2,5"), "--decimal comma", ("col1", 1.5)),
    "odd separator": Case(table("a~b", "1.5~2"), "--separator '~'", ("a", 1.5)),
    "header that does not fit": Case(table("a", f"{T0},1.5,2,3,4"), "--header-line 1", ("col2", 1.5)),
    "cells too many": Case(
        rows("time,a,b", *["1,5,2"] * 3),
        "--separator ,",
        ("a", 1.5),
        cured=rows("time,a,b", *['"1,5",2'] * 3),
    ),
    "blanks that hide missing cells": Case(
        table("a\tb\tc", *["1.5\t2\t3"] * 5, *["1.5\t\t3"] * 3),
        "--separator tab",
        ("a", 1.5),
        "--separator space",
    ),
    "times alone": Case(
        table("time,a", f"{S},5", f"{S + 1},5"),
        "--separator ,",
        ("a", 5),
        "--separator ';' --decimal comma --time-column time,a",
    ),
    "two sheets": Case(
        workbook(P=[["a", "b"], *[[1.5, 2]] * 3], Q=[["c", "d"], *[[2.5, 3]] * 3]), "--sheet P", ("a", 1.5)
    ),
    "codes of quality": Case(
        rows("time,tag,value,quality", "a,1.5,5", "a,2.5,6"), "--good-quality 5", ("a", 1.5)
    ),
    "notes under the name of a quality": Case(
        table("time,tag,value,quality", *(f"{S + n},a,1.5,{n}" for n in range(1_100))),
        "--good-quality any",
        ("a", 1.5),
    ),
    "status in a wide table": Case(
        rows("time,a,b,status", "1.5,1,fine", "2.5,1,error", "2.5,1,odd"), "--good-quality fine", ("a", 1.5)
    ),
    "unused key": Case(rows("time,where,x,note", "P,1.5,n", "Q,2.5,n"), "--sensor-column where", ("P", 1.5)),
    "key that no name shows": Case(
        table("time,k,j,x", *(f"{S + n // 4},{'PQ'[n % 2]},{'RS'[n // 2 % 2]},{n + 1.5}" for n in range(8))),
        "--sensor-column k --sensor-column j",
        ("P.R", 1.5),
    ),
    "clocks that go back": Case(
        table(
            "time,a", *(f"2026-10-25 0{hour}:30:00,{n + 1.5}" for n, hour in enumerate((0, 1, 2, 2, 3, 4)))
        ),
        "--timezone Europe/Berlin",
        ("a", 1.5),
    ),
    "two stations": Case(
        rows("time,station_id,a,b", *["1,1.5,1", "2,2.5,1"] * 2), "--sensor-column station_id", ("1.a", 1.5)
    ),
    "two hosts": Case(
        rows("time,host,tag,value", "P,a,1.5", "Q,a,2.5"),
        "--sensor-column host --sensor-column tag",
        ("P.a", 1.5),
    ),
    "encoding": Case(
        table("time,Давление", f"{T0},1.5").encode("cp1251"), "--encoding cp1251", ("Давление", 1.5)
    ),
    "wrong encoding": Case(
        table("time,Kühl", f"{T0},1.5").encode("cp1252"),
        "--encoding cp1252",
        ("Kühl", 1.5),
        "--encoding utf-8",
    ),
}


@pytest.fixture(scope="module")
def inspect(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cures")
    (folder / "s.avsc").write_text(json.dumps(m.AVRO_SCHEMA))

    @cache
    def inspect(content, flags):
        """The readings, and all that was said."""
        (folder / "export").write_bytes(content if isinstance(content, bytes) else content.encode())
        words = shlex.split(flags.replace("SCHEMA", str(folder / "s.avsc")))
        done = CliRunner().invoke(app, ["inspect", str(folder / "export"), "--readings", *words])
        assert isinstance(done.exception, InputError | None), done.output
        return list(map(json.loads, done.stdout.splitlines())), done.stderr + str(done.exception or "")

    return inspect


@pytest.mark.parametrize("name", CASES)
def test_cure_that_is_advised_works(name, inspect):
    case = CASES[name]
    _, advice = inspect(case.content, case.flags)
    assert any(flag in advice for flag in re.findall(r"--[a-z-]+", case.cure)), advice

    readings, said = inspect(case.cured or case.content, case.cure)
    assert said == ""
    sensor, time, value = min(readings, key=lambda reading: (reading[1], reading[0]))
    assert (sensor, value, time)[: len(case.first)] == case.first


def advice_in(path):
    """The longest fixed piece of each text that tells the user to give a flag."""
    tree = ast.parse(path.read_text())
    inner = {id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values}
    inner |= {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        parts = node.values if isinstance(node, ast.JoinedStr) else [] if id(node) in inner else [node]
        pieces = [p.value for p in parts if isinstance(p, ast.Constant) and isinstance(p.value, str)]
        if re.search(r"\b(pass|see|with|check|its|to) --[a-z]", "".join(pieces), re.IGNORECASE):
            yield max(pieces, key=len)


def test_every_advice_of_a_reader_has_a_case(inspect):
    said = "".join(inspect(case.content, case.flags)[1] for case in CASES.values())
    folders = "topics/formats", "topics/values", "pipeline/recordings"
    paths = [
        path for f in folders for path in (ROOT / f).rglob("*.py") if path.stem not in NEED_MORE_THAN_A_FILE
    ]
    advice = [
        text for path in paths for text in advice_in(path) if not text.endswith(")")
    ]  # `inspect`'s facts
    advice = [text for text in advice if not text.startswith(NOT_OF_A_RECORDING)]
    assert len(advice) > len(CASES) / 2
    assert [text for text in advice if text not in said] == []


@pytest.mark.parametrize(
    ("content", "flag"),
    [
        (lines({"ts": MS, "a": 1}), "--time-format ms"),
        (lines({"ts": MS, "a": 1}), "--decimal comma"),
        (rows("time,a", "1"), "--sensor-path a"),
        (rows("time,a", "1"), "--format telegraf"),
        (rows("time,a", "1"), "--sheet 1"),
        (lines({"ts": MS, "a": 1}), "--format json --full-names"),
    ],
)
def test_flag_that_has_no_bearing_is_refused(content, flag, inspect):
    readings, said = inspect(content, flag)
    assert readings == []
    assert re.findall(r"--[a-z-]+", flag)[-1] in said and "Leave" in said


@pytest.mark.parametrize("above", ["", "Trend report\n\n", "sep=,\n"])
def test_variable_for_messages_leaves_a_table_readable(inspect, monkeypatch, above):
    monkeypatch.setenv("SHIFTWATCH_SENSOR_PATH", "a")
    assert inspect(above + rows("time,b", "1"), "") == ([["b", ISO, 1]], "")


@pytest.mark.parametrize("count", [1, 40])
def test_quality_path_that_leads_nowhere_gets_a_warning(inspect, count):
    content = lines(*({"ts": MS + n, "sensor": "a", "value": 1.5, "fine": False} for n in range(count)))
    assert "nothing at --quality-path fien" in inspect(content, "--quality-path fien")[1]


def test_paths_that_a_format_cannot_take_get_a_warning(inspect):
    assert "do not apply to influx" in inspect(f"m x=1 {S}\n", "--sensor-path a")[1]
