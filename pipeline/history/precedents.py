"""An earlier incident that was like one, with what people said of it and how it ended."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

import msgspec

from shiftwatch.pipeline.history.incidents import History
from shiftwatch.pipeline.history.similar import Match
from shiftwatch.wording import plain

_TEXT_LENGTH = 200


class Note(msgspec.Struct, frozen=True):
    written: str
    by: str
    kind: str  # of its action
    note: str


class Precedent(msgspec.Struct, frozen=True):
    id: str
    time: str  # at which it opened
    asset: str
    label: str | None
    notes: tuple[Note, ...]  # oldest first
    cleared: str | None
    reason: str | None  # why it cleared
    likeness: float
    sister: bool  # it was on another machine of the same kind
    shared: int  # changes that the two have in common

    def in_words(self, now: str) -> str:
        """As "Like 14 March, labelled real: seal replaced". The label's own note comes before any other."""
        then = datetime.fromisoformat(self.time)
        day = f"{then.day} {then:%B}" + f" {then.year}" * (self.time[:4] != now[:4])
        when = f"{then:%H:%M} UTC today" if self.time[:10] == now[:10] else day
        where = f" on {_short(self.asset)}" * self.sister
        state = f"labelled {self.label}" if self.label else "not labelled"
        notes = sorted(self.notes, key=lambda note: note.kind == "label")
        said = f": {_short(notes[-1].note)}" if notes else ""
        return f"Like {when}{where}, {'still open, ' * (not self.cleared)}{state}{said}"


def precedents_of(
    matches: Iterable[Match],
    history: History,
    labels: Mapping[str | None, str | None],
    notes: Mapping[str, Sequence[Note]],
) -> tuple[Precedent, ...]:
    return tuple(
        Precedent(
            id=incident.id,
            time=incident.opened,
            asset=incident.asset,
            label=labels.get(incident.id),
            notes=tuple(notes.get(incident.id, ())),
            cleared=incident.cleared,
            reason=incident.reason if incident.cleared else None,
            likeness=match.likeness,
            sister=match.sister,
            shared=match.shared,
        )
        for match in matches
        if (incident := history.incidents.get(match.incident))
    )


def _short(text: str) -> str:
    return plain(text if len(text) <= _TEXT_LENGTH else text[: _TEXT_LENGTH - 1] + "…")
