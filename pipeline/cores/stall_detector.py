"""Finds stalled workers among the heartbeats, and turns them and the findings into notices.

Time is counted in the global agent's own heartbeats as they come back through Kafka. So a broker's
outage, a frozen global agent and a wrong clock on another machine put the blame on nobody.
"""

from collections.abc import Iterable, Iterator, Mapping

from shiftwatch.detectors.times import SECOND_US
from shiftwatch.pipeline.cores import findings
from shiftwatch.pipeline.cores.findings import named
from shiftwatch.topics.records.checkpoints import GlobalCheckpoint
from shiftwatch.topics.records.heartbeats import (
    GlobalProgress,
    PartitionProgress,
    Progress,
    ReplayProgress,
    SourceProgress,
)
from shiftwatch.topics.records.plan import Plan
from shiftwatch.topics.records.statistics import Notice

_BEAT_MS = 900


class StallDetector:
    def __init__(self, worker: str) -> None:
        self._worker = worker
        self._beats = self._beat_ms = self._reviewed = 0
        self._heard: dict[str, int] = {}
        self._expected_since: dict[str, int] = {}  # of partitions that were added while this agent ran
        self._partitions = 0
        self._blocking_since: dict[int, int] = {}
        self._covered = 0  # the last beat at which every sensor that reports was judged

    def hear(self, records: Iterable[Progress]) -> None:
        for record in records:
            if isinstance(record, GlobalProgress):
                if record.worker == self._worker and abs(record.written_ms - self._beat_ms) >= _BEAT_MS:
                    self._beats, self._beat_ms = self._beats + 1, record.written_ms
            elif record.worker:
                self._heard[record.key] = self._beats

    def review(self, plan: Plan, state: GlobalCheckpoint, progress: Mapping[str, Progress]) -> list[Notice]:
        """The notices that the statistics topic still lacks. At most once a beat."""
        for added in range(self._partitions or len(state.waiting), len(state.waiting)):
            self._expected_since[f"partition {added}"] = self._beats
        self._partitions = len(state.waiting)
        sources = [record for record in progress.values() if isinstance(record, SourceProgress)]
        replay = progress.get(ReplayProgress.key)
        replaying = isinstance(replay, ReplayProgress) and state.closed <= replay.reach
        if self._reviewed == self._beats or not sources or replaying:
            return []
        self._reviewed = self._beats
        patience = max(2, plan.timing.give_up_after_us // SECOND_US)
        notices = []
        stalls = [*self._of_partitions(state, patience), *self._of_ingest(sources, patience)]
        for notice in (*stalls, *self._of_findings(plan, state, progress, sources, patience)):
            trouble = state.troubles.get(notice.subject)
            said = (trouble.event, trouble.detail) if trouble else ("restored", notice.detail)
            if said != (notice.event, notice.detail):
                notices.append(notice)
        return notices

    def _stalled(self, key: str, patience: int) -> bool | None:
        """None while this agent has not been up for long enough to tell."""
        if self._beats - self._heard.get(key, self._expected_since.get(key, 0)) >= patience:
            return True
        return False if key in self._heard else None

    def _of_partitions(self, state: GlobalCheckpoint, patience: int) -> Iterator[Notice]:
        stalled = [self._stalled(f"partition {p}", patience) for p in range(len(state.waiting))]
        ahead = [p for p, waiting in enumerate(state.waiting) if waiting and stalled[p] is False]
        for partition, verdict in enumerate(stalled):
            subject = f"partition {partition}"
            if not ahead or state.waiting[partition] or self._heard.get(subject, -2) >= self._beats - 1:
                self._blocking_since[partition] = self._beats
            blocking = self._beats - self._blocking_since.get(partition, 0) >= patience
            if verdict is False:
                yield Notice("restored", subject, f"A local agent works on {subject} again.")
            elif verdict and (blocking or partition in state.skipped):
                detail = f"No local agent works on {subject}. Cover is partial: only the others are watched."
                yield Notice("stalled", subject, detail, skip_partition=partition)
            elif verdict:
                yield Notice(
                    "stalled", subject, f"No local agent works on {subject}. Start `shiftwatch local`."
                )

    def _of_ingest(self, sources: list[SourceProgress], patience: int) -> Iterator[Notice]:
        stalled = {source.source: self._stalled(source.key, patience) for source in sources}
        if None in stalled.values():
            return
        if unread := [name for name, verdict in stalled.items() if verdict]:
            cure = "If one runs, its log says what it waits for. If none does, start `shiftwatch ingest`."
            yield Notice("stalled", "ingest", f"No ingest agent reads {named(unread)}. {cure}")
        else:
            yield Notice("restored", "ingest", "Every source is read again.")

    def _of_findings(
        self,
        plan: Plan,
        state: GlobalCheckpoint,
        progress: Mapping[str, Progress],
        sources: list[SourceProgress],
        patience: int,
    ) -> Iterator[Notice]:
        top = progress.get(GlobalProgress.key)
        top = top if isinstance(top, GlobalProgress) else GlobalProgress(worker="", written_ms=0, offset=0)
        beats = [beat for beat in progress.values() if isinstance(beat, PartitionProgress)]
        partitions = [beat for beat in beats if beat.partition not in state.skipped]
        stalled = {
            self._stalled(key, patience) for key in [s.key for s in sources] + [p.key for p in partitions]
        }
        if None in stalled:
            return
        found = {finding.subject: finding for finding in findings.of_sources(sources)}
        found |= {f.subject: f for f in findings.of_outcomes(plan, partitions, top, state.troubles)}
        self._covered = self._covered if "cover" in found else self._beats
        for subject, restored in findings.SUBJECTS.items():
            finding = found.get(subject)
            # A new agent has yet to measure. A stalled worker is announced, and explains a lag.
            unsure = subject in ("judging", "delay") and (True in stalled or self._beats < 2 * patience)
            if finding is None and not unsure:
                yield Notice("restored", subject, restored)
            elif finding is None or (finding.figures and True in stalled):
                continue
            elif subject != "cover" or self._beats - self._covered >= patience:
                yield Notice(
                    "stalled" if finding.kind in findings.BLINDING else "idle", subject, finding.detail
                )
