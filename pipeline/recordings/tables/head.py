"""The names of a table's columns and its first rows, by which its layout is judged."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from shiftwatch.detectors.arrays import Array, Floats
from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings.tables.kinds import Kind, kind_of
from shiftwatch.pipeline.recordings.tables.spelling import UNIT, spelled
from shiftwatch.pipeline.recordings.tables.vocabulary import is_unit, word_of
from shiftwatch.pipeline.runtime.spreadsheets import unguarded
from shiftwatch.topics.values.findings import is_unit_text
from shiftwatch.wording import listed, quoted

# Such as "# pump off" and "(3 rows)", unlike #N/A and "#1 pump".
COMMENT = re.compile(r"^(?:#[^0-9A-Z]|#[0-9]{4}|#[A-Z][a-z]|#$|//|% |\([0-9]+(?: |$))")
LABEL = re.compile(r"^[^\W\d].*:$")  # such as "Mean:", which begins a row that sums others up
_IN_BRACKETS = re.compile(r"([(\[])([^()\[\]]{1,20})[)\]]$")


@dataclass(frozen=True)
class Head:
    """The names of a table's columns, and its first rows of data."""

    names: list[str]  # empty where a column has none
    rows: list[list[str]]  # each as long as `names`
    kinds: Array  # [row, column]
    units: list[str]  # from a row under the names, if there is one
    annotations: dict[str, list[str]] = field(default_factory=dict)  # InfluxDB's rows above them
    legend: dict[str, str] = field(default_factory=dict)  # what some names stand for, by their `word_of`

    @classmethod
    def of(cls, names: list[str], rows: list[list[str]], units: list[str] | None = None) -> "Head":
        width = len(names)
        rows = [_padded(row, width) for row in rows if any(row) and not _is_comment(row)]
        return cls(names, rows, kinds_of(rows, width), _padded(units or [], width))

    def column(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def label(self, column: int) -> str:
        name = self.names[column]
        return unguarded(self.legend.get(word_of(name), name) if self.legend else name) or f"col{column + 1}"

    def unit(self, column: int) -> str:
        """From the row of units, or from the end of the name, as in "Flow (l/s)"."""
        if self._has_units and is_unit_text(given := self.units[column].strip("[]() ")):
            return given
        named = _IN_BRACKETS.search(self.names[column][-50:])
        is_stated = named and (UNIT.fullmatch(named[2]) or (named[1] == "[" and not named[2].isdigit()))
        return named[2] if named and is_stated else ""

    def numbers(self, column: int) -> Floats:
        numbers = [number.with_point for cell in self.column(column) if (number := spelled(cell))]
        return np.clip(np.array(numbers, np.float64), -1e300, 1e300)

    @cached_property
    def usual(self) -> Array:
        """Each column's commonest kind of cell, where it has any with content."""
        counts = np.array([(self.kinds == kind).sum(axis=0) for kind in Kind], float)
        counts[Kind.EMPTY], counts[Kind.NO_VALUE] = 0.1, 0.2 * (counts[Kind.NO_VALUE] > 0)
        counts[Kind.NUMBER] *= 1.01
        return np.asarray(counts.argmax(axis=0))

    @cached_property
    def _has_units(self) -> bool:
        """The row under the names may hold descriptions instead."""
        return any(map(is_unit, self.units))

    @cached_property
    def unused_at_end(self) -> int:
        """The columns that only a separator at the end of each line makes."""
        used = [column for column, name in enumerate(self.names) if name or self.usual[column]]
        return len(self.names) - 1 - max(used, default=0)

    def find(self, name: str, flag: str, place: str) -> int:
        labels = [self.label(column) for column in range(len(self.names))]
        folded = [label.casefold() for label in labels]
        if name.strip().casefold() not in folded:
            raise InputError(f"{flag}: {place} has no column {quoted(name)}. It has {listed(labels, 20)}.")
        return labels.index(name) if name in labels else folded.index(name.strip().casefold())


def is_named_with_hash(row: list[str]) -> bool:
    """A row of a long table whose sensor begins with #."""
    return not row[0].startswith("# ") and {Kind.DATE, Kind.NUMBER} <= set(map(kind_of, row[1:9]))


def _is_comment(row: list[str]) -> bool:
    return bool(row) and COMMENT.match(row[0]) is not None and not is_named_with_hash(row)


def _padded(row: list[str], width: int) -> list[str]:
    return row[:width] + [""] * (width - len(row))


def kinds_of(rows: list[list[str]], width: int) -> Array:
    kinds = np.zeros((len(rows), width), np.int8)
    for place, row in enumerate(rows):
        kinds[place, : len(row)] = [kind_of(cell) for cell in row]
    return kinds
