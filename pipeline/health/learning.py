"""What `status` says of learning: what is being learned and until when, and whether the model is stale."""

import msgspec

from shiftwatch.detectors.model.dates import Dates
from shiftwatch.detectors.times import SECOND_US, format_duration, format_time
from shiftwatch.topics.records.heartbeats import LearningProgress, Progress
from shiftwatch.topics.records.learning import LEADER_GONE_AFTER_MS, Trial
from shiftwatch.topics.records.plan import NEVER

LEARNING_STATES = ("off", "waiting", "learning", "stopped", "failed")
KEEPS_FAILING = 3  # rounds in a row


class LearningStatus(msgspec.Struct, frozen=True, kw_only=True):
    state: str = "off"  # one of LEARNING_STATES. It is off where the model was deployed by hand.
    detail: str = ""
    next_at: str | None = None  # in the plant's time, as are the next two
    baseline_from: str | None = None
    baseline_until: str | None = None
    age_s: float | None = None  # from the baseline's end to the latest tick
    stale: bool = False
    advice: str | None = None  # on staleness
    groups: int = 0  # of the round that is under way
    groups_done: int = 0
    cautious: int = 0  # young sensors, in which only a large change shows
    youth: str = ""  # how large
    failures: int = 0  # rounds in a row that have brought no model
    trial: Trial | None = None  # the latest


def learning_status(
    beat: Progress | None, dates: Dates | None, now_us: int | None, at_ms: int
) -> LearningStatus:
    """`dates` are those of the model in use, and `now_us` is the time of the latest tick."""
    status = LearningStatus()
    if isinstance(beat, LearningProgress) and beat.state != "off":
        next_us = beat.timetable.next_us
        status = LearningStatus(
            state=beat.state,
            detail=beat.detail,
            next_at=format_time(next_us) if next_us > NEVER and not beat.round else None,
            groups=beat.groups,
            groups_done=beat.groups_done,
            cautious=beat.young,
            youth=beat.youth,
            failures=beat.failures,
            trial=beat.trial,
        )
        if beat.failures >= KEEPS_FAILING:
            detail = f"Learning has failed {beat.failures:,} times in a row. {beat.detail}"
            status = msgspec.structs.replace(status, state="failed", detail=detail)
        gone = at_ms - beat.written_ms > LEADER_GONE_AFTER_MS
    else:
        gone = beat is None and bool(dates and dates.learned_by_itself)
    if gone:
        detail = (
            "No learn agent is running, so nothing is being learned. Start `shiftwatch learn --topic TOPIC`."
        )
        status = msgspec.structs.replace(status, state="stopped", detail=detail, next_at=None)
    if dates is None:
        return status
    age_us, advice = max((now_us or 0) - dates.until_us, 0), None
    if now_us is not None and now_us >= dates.stale_from_us:
        advice = (
            f"The model is getting stale: it learned from {format_duration(dates.until_us - dates.from_us)} "
            f"that ended {format_duration(age_us)} ago, and the plant and the season may have changed."
        ) + " Fit again, or let it learn by itself with --relearn-every." * (status.state == "off")
    return msgspec.structs.replace(
        status,
        baseline_from=format_time(dates.from_us),
        baseline_until=format_time(dates.until_us),
        age_s=None if now_us is None else age_us / SECOND_US,
        stale=advice is not None,
        advice=advice,
    )
