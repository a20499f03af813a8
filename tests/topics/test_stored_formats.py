"""What a release stored must open in every later one. The files in `frozen/` are never rewritten.

Each has one record a line, as `KIND BASE64`. `frozen/1` and `frozen/2` are deployments that were stopped in
mid-incident, with a model of that version. `frozen/3` has records with the kinds and fields they lack.
"""

import base64
import zlib
from collections import defaultdict
from pathlib import Path
from typing import get_args

import msgspec
import pytest

from shiftwatch.detectors.errors import ShiftwatchError
from shiftwatch.detectors.model.file import decode_model
from shiftwatch.pipeline.agents.learn_team import WORK
from shiftwatch.pipeline.cores.aggregation import GlobalCore
from shiftwatch.pipeline.cores.partition import PartitionCore
from shiftwatch.pipeline.cores.partitioner import SensorPartitioner
from shiftwatch.pipeline.cores.source import SourceCore
from shiftwatch.pipeline.delivery.checkpoint import DeliveryCheckpoint
from shiftwatch.pipeline.kafka.alarm_feed import ALARM
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.sparkplug.births import Birth, DatedBirth
from shiftwatch.topics.formats.table import decoder_for
from shiftwatch.topics.records.actions import ACTION
from shiftwatch.topics.records.checkpoints import (
    GLOBAL_CHECKPOINT,
    HEAD,
    PARTITION_CHECKPOINT,
    SOURCE_CHECKPOINT,
)
from shiftwatch.topics.records.codecs import BinaryCodec, ForeignRecordError, JsonCodec
from shiftwatch.topics.records.frames import FRAME, Mark, Readings, Roster, Rows
from shiftwatch.topics.records.heartbeats import PROGRESS, DeliveryProgress, FoundBirths, Progress
from shiftwatch.topics.records.learning import GROUP_RESULT
from shiftwatch.topics.records.plan import PLAN
from shiftwatch.topics.records.rejects import REJECT
from shiftwatch.topics.records.statistics import STATISTICS, Statistic
from tests.support.generated import Message
from tests.support.messages import message, metric, sparkplug, triples

CODECS = {
    "plan": PLAN,
    "frame": FRAME,
    "statistic": STATISTICS,
    "alarm": ALARM,
    "reject": REJECT,
    "action": ACTION,
    "progress": PROGRESS,
    "head": HEAD,
    "source": SOURCE_CHECKPOINT,
    "partition": PARTITION_CHECKPOINT,
    "global": GLOBAL_CHECKPOINT,
    "group": GROUP_RESULT,
    "work": WORK,
}
FOLDER = Path(__file__).with_name("frozen")


def records_of(file):
    records = defaultdict(list)
    for line in file.read_text().splitlines():
        kind, data = line.split()
        records[kind].append(zlib.decompress(base64.b64decode(data)))
    return records


STORED_KINDS = [
    (file, kind) for file in sorted(FOLDER.iterdir()) for kind in records_of(file) if kind in CODECS
]


def plain(codec, data):
    return msgspec.json.decode(data) if isinstance(codec, JsonCodec) else msgspec.msgpack.decode(data[1:])


def holds(new, old):
    """Whether all that was stored is still there. Later versions may add fields."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


@pytest.mark.parametrize(("file", "kind"), STORED_KINDS, ids=lambda each: Path(each).name)
def test_a_stored_record_opens_whole(file, kind):
    codec, stored = CODECS[kind], records_of(file)
    for data in stored[kind]:
        again = codec.encode(codec.decode(data))
        if codec is STATISTICS and data[0] == 1:
            again = BinaryCodec("statistic", Statistic).encode(*STATISTICS.decode(again))
        if codec is FRAME and data[0] == 1:  # it is written anew in version 2, which must lose nothing
            again = BinaryCodec("frame", list[Readings | Rows | Mark | Roster]).encode(FRAME.decode(again))
        assert again == data or holds(plain(codec, again), plain(codec, data))


@pytest.mark.parametrize(("file", "kind"), STORED_KINDS, ids=lambda each: Path(each).name)
def test_a_newer_version_is_refused_and_stray_bytes_are_told_apart(file, kind):
    codec, data = CODECS[kind], records_of(file)[kind][0]
    newer = (
        data.replace(b'"version":1', b'"version":9') if isinstance(codec, JsonCodec) else b"\x09" + data[1:]
    )
    with pytest.raises(ShiftwatchError, match=r"version 9.*Upgrade shiftwatch") as refusal:
        codec.decode(newer)
    assert not isinstance(refusal.value, ForeignRecordError)
    for stray in (None, b"", b"hello", data[:-3]):
        with pytest.raises(ForeignRecordError):
            codec.decode(stray)


def frozen_heartbeats():
    beats = (data for file in sorted(FOLDER.iterdir()) for data in records_of(file)["progress"])
    return {type(beat): beat for beat in map(PROGRESS.decode, beats)}


def test_every_kind_of_record_and_of_heartbeat_has_a_frozen_one():
    assert {kind for _, kind in STORED_KINDS} == set(CODECS)
    assert set(frozen_heartbeats()) == set(get_args(Progress))


def test_stored_sparkplug_births_still_name_their_aliases():
    (found,) = msgspec.msgpack.decode(
        zlib.decompress(frozen_heartbeats()[FoundBirths].births), type=list[DatedBirth]
    )
    assert (found.device, found.birth) == ("g/n", Birth({1: "a"}, {"a": 2}, {"a"}, is_numbered=True))
    decoder = decoder_for(FormatSettings(), "plant")
    decoder.restore(SOURCE_CHECKPOINT.decode(records_of(FOLDER / "3")["source"][0]).decoder)
    decoded = decoder.decode([message(sparkplug(metric(alias=1, int=5)), "spBv1.0/g/NDATA/n")])
    assert [(name, value) for name, _, value in triples(decoded)] == [("a", 5)] and decoder.unread_before == 7


def test_a_stored_memo_of_delivery_has_its_open_alert_and_the_route_that_it_left():
    memo = DeliveryCheckpoint.decode(frozen_heartbeats()[DeliveryProgress].memo)
    (episode,) = memo.open_alerts.open.values()
    assert (memo.offset, episode.left["team"], episode.route["team"]) == (2, "day", "night")


@pytest.mark.parametrize("file", [FOLDER / "1", FOLDER / "2"], ids=lambda file: file.name)
def test_a_stopped_deployment_goes_on_from_its_checkpoints_to_the_same_repairs_and_new_faults(file):
    stored = records_of(file)
    plan, model = PLAN.decode(stored["plan"][0]), decode_model(stored["model"][0], "the frozen model")
    models, partitioner = {model.id: model}.get, lambda _, count: SensorPartitioner(model, count)
    decoder, actions = decoder_for(FormatSettings(), "plant"), [ACTION.decode(a) for a in stored["action"]]
    source = SourceCore("plant", 0, decoder, partitioner, SOURCE_CHECKPOINT.decode(stored["source"][0]))
    overall = GlobalCore(plan, models, GLOBAL_CHECKPOINT.decode(stored["global"][0]))
    assert len(overall.open_ids) == {"1": 1, "2": 2}[file.name]
    unread = [
        Message(at, value) for at, value in enumerate(stored["unread"][0].splitlines(), source.state.offset)
    ]
    ((shares, whole),) = source.accept(unread, plan).readings
    readings, alarms = list(shares.readings(whole)), []
    for number, saved in enumerate(stored["partition"]):
        core = PartitionCore(number, plan, models, PARTITION_CHECKPOINT.decode(saved))
        frame = [Roster({"plant": 1}, 0), *(part for p, part in readings if p == number), source.mark(plan)]
        for statistic in core.accept(core.state.offset, frame, actions).statistics:
            alarms += overall.accept(overall.state.offset, statistic)
    then = [ALARM.decode(data) for data in stored["alarm"]]
    assert course_of(alarms) == course_of(then)
    assert all(course_of(then))


def course_of(alarms):
    """The first incident to clear, and the sensors that lead new ones."""
    cleared = [alarm.incident for alarm in alarms if alarm.event == "cleared"]
    return cleared[:1], [alarm.sensors[0].name for alarm in alarms if alarm.event == "opened"]
