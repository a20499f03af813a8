"""The life of an incident. Each of its sensors is in one of four conditions, and RULES moves it.

    suspected   named by a sum; its own evidence is not yet enough
    off         departed from normal
    calm        normal again, but not for long enough to say so
    recovered   normal again, or an operator has answered for it

An incident has the events that its sensors cause, the most urgent first if several come in one tick:

    opened      its first sensors are named
    updated     a sensor joins, or RULES says so. Each such page makes the next wait longer.
    cleared     all of its sensors have recovered
    eased       RULES says so
    standing    none has got worse for `standing_after`. What is worse from then on opens a new incident.

The functions below say what a report means for a sensor, and when each wait is over.
"""

from enum import Enum, StrEnum

import msgspec

from shiftwatch.detectors.model.policy import AssetPolicy
from shiftwatch.detectors.model.reports import DRIFT, REPORT_EVERY, Report
from shiftwatch.detectors.model.scheme import AGAINST_PEERS, DOWN, NOISIER, QUIETER, RHYTHM, UP, change_of

UPSET_SENSORS = 3  # an incident with more is an upset of its asset
MUCH = 1.5  # times as far, as clear or as long: what is within that is the same
_CLEAR, _SHARP = 1.75, 3.5  # times `found_w`: the rank of a change that leaves no doubt, and of a huge one
_SWINGS_OF_NOISE = 2  # a sensor that has reversed more often is called noisier
_STEADY_MOVES = 2
_GROWS = 4  # each page makes the next wait so many times as long
_SHARP_WAIT, _FIRST_WAIT = 10, 30  # ticks after a page
_LONGEST_WAIT, _LONGEST_DRIFT_WAIT, _LONGEST_STANDING = 4, 24, 8  # times `standing_after`
PART_OF_A_CYCLE = 4  # a lull of up to so many times as long as the fault showed may be the rest of a cycle
_FAINT_PART = (
    8  # a faint loss of scatter or change of rhythm may seem to be over for one part in so many of its time
)
_SWING_WAIT = 45  # ticks in which a sensor that has gone both ways may show that its scatter has grown
SAME_HOUR = 0.1  # of a day
_LOST_AFTER = 4 * REPORT_EVERY  # a sensor that is still off would have said so, unless statistics were lost


class Condition(StrEnum):
    SUSPECTED = "suspected"
    OFF = "off"
    CALM = "calm"
    RECOVERED = "recovered"


class News(Enum):
    SAME = "a change that has been told already"
    WORSE = "it goes much further, fails in a way that it had not, or fails again after it had recovered"
    BETTER = "it comes much nearer to normal"
    NORMAL = "it reads as normal"
    WAITED = "nothing has been heard of it for long enough"
    REMOVED = "an operator has shelved it, accepted its level, or labelled its change false"


SUSPECTED, OFF, CALM, RECOVERED = Condition
# What is not listed changes nothing.
RULES: dict[tuple[Condition, News], tuple[Condition, str | None]] = {
    (SUSPECTED, News.SAME): (OFF, None),
    (SUSPECTED, News.WORSE): (OFF, "updated"),
    (SUSPECTED, News.WAITED): (RECOVERED, None),
    (SUSPECTED, News.REMOVED): (RECOVERED, "eased"),
    (OFF, News.WORSE): (OFF, "updated"),
    (OFF, News.BETTER): (OFF, "eased"),
    (OFF, News.NORMAL): (CALM, None),
    (OFF, News.WAITED): (CALM, None),
    (OFF, News.REMOVED): (RECOVERED, "eased"),
    (CALM, News.SAME): (OFF, None),
    (CALM, News.BETTER): (OFF, None),
    (CALM, News.WORSE): (OFF, "updated"),
    (CALM, News.WAITED): (RECOVERED, "eased"),
    (CALM, News.REMOVED): (RECOVERED, "eased"),
    (RECOVERED, News.SAME): (OFF, "standing"),
    (RECOVERED, News.WORSE): (OFF, "updated"),
}


class Member(msgspec.Struct):
    """A sensor of an incident, as it is now. A `clock` counts the ticks that have been judged."""

    condition: Condition
    change: int
    onset: int
    size: float
    w: float
    named: int  # the tick of the latest page that it caused
    heard: int  # the clock at its latest report
    told: float = 0.0  # the size that an alarm last gave
    held: float = 0.0  # the size from which the time to `standing` is counted
    peak: float = 0.0  # the furthest that people know it to have gone
    swings: int = 0
    ended_by: str = "recovered"  # or shelved, accepted, false or replaced
    shown: list[int] = []  # its other changes so far
    kind: int | None = None  # of the reports that tell of it, if not its incident's
    times: int = 1  # that it has left normal
    since: int = 0  # the clock at which it last went about as far as `peak` ...
    until: int = 0  # ... and the latest at which it was still there
    moves: int = 0  # the changes that it has made since it was named

    @property
    def erratic(self) -> bool:
        """Its fault follows a cycle or a load, so that no change of it is another fault."""
        varies = max(self.moves, self.times) > _STEADY_MOVES or bool(self.change & AGAINST_PEERS)
        return varies and self.condition is not RECOVERED

    @property
    def shown_change(self) -> int:
        return NOISIER if self.swinging and change_of(self.change) in (UP, DOWN) else change_of(self.change)

    @property
    def swinging(self) -> bool:
        return self.swings > _SWINGS_OF_NOISE


class Incident(msgspec.Struct):
    id: str
    asset: int
    kind: int
    onset: int
    opened: int  # by the clock
    joined: int  # the tick at which a sensor last joined
    changed: int  # the tick at which a sensor last got worse
    members: dict[int, Member]
    wide: bool = False  # it is of many assets at once
    standing: bool = False
    lull_ticks: int = 0  # the longest that a sensor has been normal for, and failed again
    all_lull_ticks: int = 0  # the same, while no other was off
    unannounced: list[int] = []  # sensors whose news is gathered for the next page
    announced: int = 0  # the clock at the latest page
    pages: int = 1
    reason: str = ""  # of the news that is gathered ...
    gathered_until: int = 0  # ... and the clock at which it pages
    strongest: float = 0.0  # the rank of the clearest change that has paged
    routed_by: int | None = None  # the asset whose labels and severity it has, if that is not its own

    @property
    def route(self) -> int:
        return self.asset if self.routed_by is None else self.routed_by

    def kind_of(self, sensor: int) -> int:
        kind = self.members[sensor].kind
        return self.kind if kind is None else kind


def member_of(report: Report, condition: Condition, clock: int) -> Member:
    size = report.size
    return Member(
        condition,
        report.change,
        report.onset,
        size,
        report.w,
        report.tick,
        clock,
        size,
        size,
        abs(size),
        since=clock,
        until=clock,
    )


def any_off(incident: Incident) -> bool:
    return any(member.condition is OFF for member in incident.members.values())


def is_clear(w: float, policy: AssetPolicy) -> bool:
    return w >= _CLEAR * policy.found_w


def comes_back(member: Member, clock: int, policy: AssetPolicy) -> bool:
    """Whether going as far again now is the same trouble: soon after, or at the same hour of the next day."""
    lull = max(policy.patience_ticks, PART_OF_A_CYCLE * (member.until - member.since))
    late = SAME_HOUR * policy.day_ticks
    # One that has not been normal since may only have been out of sight, as by night.
    lull = max(lull, int(policy.day_ticks + late) * (member.condition is OFF))
    return clock <= member.until + lull or abs(clock - member.since - policy.day_ticks) < late


def is_awaited(incident: Incident, member: Member, clock: int) -> bool:
    """Of one that has recovered: whether its trouble has come back before, after about so long."""
    return clock <= member.heard + MUCH * incident.lull_ticks


def news_of(
    incident: Incident, member: Member, report: Report, clock: int, policy: AssetPolicy
) -> tuple[News, str]:
    """What a FOUND report means for a member, and a word for it."""
    was, now, size = change_of(member.change), change_of(report.change), abs(report.size)
    # What a sensor did long ago, or the other way, is no measure of whether a clear change is news.
    peak, shown = member.peak, member.shown
    again = comes_back(member, clock, policy) and report.size * member.held >= 0
    if is_clear(report.w, policy) and not member.swinging and not again:
        peak, shown = abs(member.size), []
    if member.condition is RECOVERED:
        awaited = is_awaited(incident, member, clock) and now in (was, *shown)
        return (News.SAME, "returned") if awaited and size <= MUCH * member.peak else (News.WORSE, "relapsed")
    if member.condition is SUSPECTED:
        return (News.SAME if report.onset <= member.named else News.WORSE), "further"
    # A much wider scatter is often taken for a step at first.
    if now == NOISIER and report.onset <= member.named + policy.join_ticks:
        return News.SAME, ""
    if now != was and now not in shown:
        return News.WORSE, "reversed" if {was, now} == {UP, DOWN} else "changed"
    if size > MUCH * peak:
        return News.WORSE, "further"
    return (News.BETTER if now == was and 2 * size < abs(member.told) else News.SAME), "smaller"


def may_be_first_huge(incident: Incident, member: Member, clock: int, policy: AssetPolicy) -> bool:
    return member.w < _SHARP * policy.found_w or incident.standing or not comes_back(member, clock, policy)


def is_new_event(member: Member, report: Report) -> bool:
    """Not if the sensor has only gone on moving as it was."""
    return member.condition is not OFF or not 0 < report.size / (member.size or -report.size or 1.0) < MUCH


def is_another(incident: Incident, member: Member, report: Report) -> bool:
    """Whether what is WORSE opens an incident of its own."""
    return (
        incident.standing and incident.kind != DRIFT and is_new_event(member, report) and not member.erratic
    )


def inherit(member: Member, last: Member) -> None:
    """From the sensor's part in an earlier incident of the same trouble."""
    member.shown, member.swings = (
        sorted({*last.shown, change_of(last.change)} - {change_of(member.change)}),
        last.swings,
    )
    member.times = last.times + (last.condition is RECOVERED)


def take_change(
    incident: Incident, member: Member, report: Report, news: News, clock: int, policy: AssetPolicy
) -> None:
    """Before RULES moves the member."""
    if member.condition in (CALM, RECOVERED) and comes_back(member, clock, policy):
        incident.lull_ticks = max(incident.lull_ticks, clock - member.heard)
        incident.all_lull_ticks = incident.all_lull_ticks if any_off(incident) else incident.lull_ticks
    member.times += member.condition in (CALM, RECOVERED) and clock - member.heard >= policy.clear_after_ticks
    if is_new_event(member, report):
        member.since = clock
    member.held, member.moves = max(member.held, report.size, key=abs), member.moves + 1
    member.swings += {change_of(member.change), change_of(report.change)} == {UP, DOWN}
    if news is not News.SAME or member.condition is SUSPECTED:
        member.told, member.peak = report.size, max(member.peak, abs(report.size))
    if news is News.WORSE:
        member.named, member.onset, incident.changed = report.tick, report.onset, report.tick
    member.w = report.w if news is News.WORSE else max(member.w, report.w)
    _hear(member, report, clock)


def take_size(incident: Incident, member: Member, report: Report, clock: int) -> None:
    """An upset of many sensors has not come to stand while any of them is still on its way out."""
    _hear(member, report, clock)
    if (
        len(incident.members) > UPSET_SENSORS
        and abs(member.size) > MUCH * abs(member.held)
        and not incident.standing
    ):
        member.held, member.peak = member.size, max(member.peak, abs(member.size))
        incident.changed = report.tick


def take_calm(member: Member, clock: int) -> None:
    member.heard, member.until = clock, clock if MUCH * abs(member.size) >= member.peak else member.until


def _hear(member: Member, report: Report, clock: int) -> None:
    if change_of(member.change) != change_of(report.change):
        member.shown = sorted({*member.shown, change_of(member.change)})
    member.change, member.size, member.heard, member.ended_by = report.change, report.size, clock, "recovered"
    member.until = clock if MUCH * abs(report.size) >= member.peak else member.until


def still_news(member: Member) -> bool:
    """Of a member whose news has been gathered."""
    return member.condition in (OFF, SUSPECTED) and 2 * abs(member.size) >= abs(member.told)


def pages_at(incident: Incident, w: float, new_event: bool, first_huge: bool, policy: AssetPolicy) -> int:
    """The clock from which news of that rank pages. Growth, and what is faint, wait longest."""
    # In an upset that has paged often, one more huge change is the upset.
    spreading = (
        incident.pages > UPSET_SENSORS - 1
        and sum(m.w >= _SHARP * policy.found_w and m.condition is OFF for m in incident.members.values())
        > UPSET_SENSORS
    )
    if w > MUCH * incident.pages * incident.strongest:
        return incident.announced + _SHARP_WAIT
    if first_huge and w >= _SHARP * policy.found_w and not spreading:
        return incident.announced + _SHARP_WAIT
    drift, standing = incident.kind == DRIFT, policy.standing_after_ticks
    pages = min(incident.pages - 1 if new_event and is_clear(w, policy) else incident.pages + 1, 16)
    wait = (standing if drift else _FIRST_WAIT) * int(_GROWS**pages)
    return incident.announced + min(wait, standing * (_LONGEST_DRIFT_WAIT if drift else _LONGEST_WAIT))


def waits_until(member: Member, incident: Incident, still_off: bool, policy: AssetPolicy) -> int:
    """The clock at which a member that has not recovered has WAITED."""
    if member.condition is OFF:
        return member.heard + _LOST_AFTER
    lull_ticks = incident.lull_ticks if still_off else incident.all_lull_ticks
    wait = policy.clear_after_ticks + min(int(MUCH * lull_ticks), policy.patience_ticks)
    wait *= 1 if member.condition is CALM else 4  # a weak W often dips while its shift lasts
    wait = max(wait, _SWING_WAIT * (member.swings > 0))
    if not is_clear(member.w, policy) and change_of(member.change) in (QUIETER, RHYTHM):
        wait = max(wait, min((member.heard - incident.opened) // _FAINT_PART, policy.patience_ticks))
    # A much wider scatter may pass for a step and its end, before it is found.
    least = 3 * policy.clear_after_ticks if is_clear(member.w, policy) else policy.least_open_ticks
    return max(member.heard + wait, incident.opened + least)


def clears_at(incident: Incident) -> int:
    """The clock, once all members have recovered. Trouble that has come back before is waited for."""
    members = incident.members.values()
    answered = any(member.ended_by != "recovered" for member in members)
    return 0 if answered else max(member.heard for member in members) + int(MUCH * incident.all_lull_ticks)


def stands_at(incident: Incident, policy: AssetPolicy) -> int:
    """The tick at which it is standing. An upset that has long gone on changing must be quiet for longer."""
    upset_ticks = (incident.changed - incident.onset) * (len(incident.members) > UPSET_SENSORS)
    longer = min(_GROWS * upset_ticks, _LONGEST_STANDING * policy.standing_after_ticks)
    return incident.changed + max(policy.standing_after_ticks, longer)
