"""The real cores, with as little around them as their agents have. One step is a second."""

from collections import Counter, defaultdict
from itertools import pairwise

import msgspec
import numpy as np

from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.cores import agreement, ingestion, offsets
from shiftwatch.pipeline.cores.aggregation import GlobalCore, start_state
from shiftwatch.pipeline.cores.outcomes import OutcomeMeter
from shiftwatch.pipeline.cores.partition import PartitionCore
from shiftwatch.pipeline.cores.source import SourceCore, start_at
from shiftwatch.pipeline.cores.stages import Stages, read_source_checkpoint
from shiftwatch.pipeline.cores.stall_detector import StallDetector
from shiftwatch.pipeline.health.status import assess
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.formats.table import decoder_for
from shiftwatch.topics.records.checkpoints import PartitionCheckpoint
from shiftwatch.topics.records.frames import FRAME, Mark
from shiftwatch.topics.records.heartbeats import GlobalProgress, Hold
from shiftwatch.topics.records.plan import Epoch
from shiftwatch.topics.records.statistics import STATISTICS
from tests.simulation.scenario import partitioner_of
from tests.simulation.timed.plant import Gateway, Partition
from tests.simulation.workers import PLANT, TOPICS
from tests.support.flow import plan_of
from tests.support.generated import START, Plant, model_of, names, normal_running

SENSORS, GIVE_UP_S, IDLE_S, LATENESS_S = names(6), 20, 5, 2
_ALL = 10**9


class World:
    def __init__(self, random, seconds):
        self.random, self.second = random, 0
        self.first, self.other = model_of(6, "soft"), model_of(6, "top")
        self.models = {model.id: model for model in (self.first, self.other)}
        timing = {"give_up_after_us": GIVE_UP_S, "idle_after_us": IDLE_S, "lateness_us": LATENESS_S}
        self.plan = plan_of(self.first.id, 2, **{name: s * SECOND_US for name, s in timing.items()})
        values = normal_running(np.random.default_rng(random.getrandbits(32)), seconds, len(SENSORS))
        self.plant = Plant(SENSORS, START + np.arange(seconds), values)
        own_stamps, transactional = random.random() < 0.5, random.random() < 0.3
        self.gateways = [Gateway(SENSORS[n::2], Partition(transactional), own_stamps) for n in range(2)]
        self.logs, self.progress, self.actions = defaultdict(list), {}, []
        self.alarms, self.statuses = [], []  # each alarm with its second, and the status at each second
        self.ingest_rates, self.local_rate = [_ALL, _ALL], _ALL  # messages, and frames, a second
        self.frames_kept_from = 0
        self.ingest, self._local_actions, self._wish = None, [], None
        self._stages = Stages(TOPICS, 2, self)
        self.locals = [PartitionCore(p, self.plan, self.models.get, PartitionCheckpoint()) for p in range(2)]
        self.overall = GlobalCore(self.plan, self.models.get, start_state(2))
        self._meter, self._stalls = OutcomeMeter(TOPICS), StallDetector("global")
        self.start_ingest()

    def send(self, topic, partition, value):
        self.logs[topic, partition].append(value)

    def flush(self):
        pass

    @property
    def now_us(self):
        return (START + self.second) * SECOND_US

    @property
    def counts(self):
        return Counter(self.statuses[-1].counts)

    def unread_from(self, number):
        return self.progress[f"source {PLANT}/{number}"].offset

    def start_ingest(self):
        self.ingest = ingestion.IngestCore(self._stages, self.plan, self.progress)
        self.ingest.topics = {PLANT: 2}
        for number in range(2):
            saved = self.progress.get(f"source {PLANT}/{number}")
            state = read_source_checkpoint(saved.checkpoint) if saved else start_at(0)
            decoder = decoder_for(FormatSettings(), PLANT)
            core = SourceCore(
                PLANT, number, decoder, lambda key, n: partitioner_of(self.models[key], n), state
            )
            self.ingest.take(core, saved, self.now_us)

    def stop_ingest(self):
        self.ingest = None

    def change(self, wish):
        """Begin a hold. `wish` is called with the tick that is agreed."""
        self._wish = wish
        self._report(Hold(worker="operator", written_ms=self.now_us // 1_000, id="h"))

    def switch_at(self, tick):
        self._add_epoch(Epoch(len(self.plan.epochs), tick, self.other.id, self.plan.rewinds))

    def rewind(self):
        last = self.plan.epochs[-1]
        self._add_epoch(Epoch(last.number + 1, START + self.second, last.model, self.plan.rewinds + 1))
        self.plan = msgspec.structs.replace(self.plan, rewind=self.plan.epochs[-1])

    def step(self):
        row = dict(zip(SENSORS, self.plant.values[self.second].tolist(), strict=True))
        for gateway in self.gateways:
            gateway.sample(START + self.second, row)
        if self.ingest:
            self._step_ingest()
        self._step_operator()
        for core in self.locals:
            self._step_local(core)
        self._step_global()
        self.second += 1

    def _add_epoch(self, epoch):
        self.plan = msgspec.structs.replace(self.plan, epochs=(*self.plan.epochs, epoch))

    def _report(self, beat):
        self.progress[beat.key] = beat

    def _ends(self):
        ends = {place: len(log) for place, log in self.logs.items()}
        return ends | {(PLANT, n): gateway.partition.end_offset() for n, gateway in enumerate(self.gateways)}

    def _step_ingest(self):
        core, holds = self.ingest, agreement.holds_in(self.progress)
        if not holds:
            core.plan, core.actions_heard = self.plan, len(self.actions)
            core.list_sources(self.now_us)
            for number, gateway in enumerate(self.gateways):
                self._read((PLANT, number), gateway.partition)
            core.review(self.now_us, lambda places: {place: self._ends()[place] for place in places})
        core.save(list(core.sources), "ingest", self.now_us, self._report, holds)

    def _read(self, place, partition):
        self.ingest.identify(place, partition.id)
        offset = self.ingest.sources[place].core.state.offset
        messages, end = partition.fetch(offset, self.ingest_rates[place[1]])
        # A gateway's flush reaches us in several batches, within a tenth of a second.
        edges = sorted({0, len(messages), *range(0, len(messages), max(3, len(messages) // 5))})
        for number, (start, stop) in enumerate(list(pairwise(edges)) or [(0, 0)]):
            expected = self.ingest.sources[place].core.state.offset
            batch = messages[start:stop], end if stop == len(messages) else None
            for run in offsets.runs_of(expected, *batch, partition):
                self.ingest.read(place, run, self.now_us - 100_000 + 15_000 * number)

    def _step_operator(self):
        now_ms = self.now_us // 1_000
        if self._wish and not agreement.yet_to_answer("h", self.progress.values(), now_ms):
            parts = (part for frame in self.logs[TOPICS.readings, 0][-16:] for part in FRAME.decode(frame))
            marks = [part for part in parts if isinstance(part, Mark)]
            self._wish(agreement.first_unsent_tick(self.plan, "h", self.progress, marks, now_ms))
            self._wish = None
            del self.progress["hold h"]

    def _step_local(self, core):
        def actions(count):
            """A local agent that is slow to hear of actions: it reads them only when it must."""
            self._local_actions = self.actions[: max(count, len(self._local_actions))]
            return self._local_actions

        log, start = self.logs[TOPICS.readings, core.partition], core.state.offset
        first = max(start, self.frames_kept_from)
        if self.local_rate and first > start:
            self._stages.account_for(core, offsets.Run(start, first, [], Counter(deleted=first - start)))
        self._stages.watch({core: list(enumerate(log[first : first + self.local_rate], first))}, actions)
        self._stages.send_statistics()
        self._report(core.progress("local", self.now_us // 1_000, 0))

    def _step_global(self):
        core, now_ms = self.overall, self.now_us // 1_000
        state, core.plan = core.state, self.plan
        for offset, record in enumerate(self.logs[TOPICS.statistics, 0][state.offset :], state.offset):
            self.alarms += [
                (self.second, a) for a in self._stages.judge(core, offset, STATISTICS.decode(record))
            ]
        beat = GlobalProgress(
            worker="global",
            written_ms=now_ms,
            offset=state.offset,
            closed=state.closed,
            last_tick=core.last_tick,
            silent_sensors=state.silent_sensors,
            skipped=tuple(state.skipped),
            sensors=len(SENSORS),
        )
        outcomes = self._meter.measure(self.plan, self.progress, beat, self._ends(), self.now_us)
        self._report(msgspec.structs.replace(beat, outcomes=outcomes))
        self._stalls.hear(record for record in self.progress.values() if record.written_ms == now_ms)
        for notice in self._stalls.review(self.plan, state, self.progress):
            self._stages.report(notice)
        self.statuses.append(assess(TOPICS, self.plan, self.progress, self._ends(), now_ms))
