"""Long tables: the columns that say which sensor a row is of. Names are built as for JSON messages."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from shiftwatch.pipeline.recordings.batch import ReadReport
from shiftwatch.pipeline.recordings.options import ReadOptions
from shiftwatch.pipeline.recordings.tables.calendar import parts_of_dates
from shiftwatch.pipeline.recordings.tables.head import Head
from shiftwatch.pipeline.recordings.tables.kinds import Kind
from shiftwatch.pipeline.recordings.tables.spelling import unwrapped
from shiftwatch.pipeline.recordings.tables.vocabulary import (
    DEVICE,
    LOOSE_SENSOR_WORDS,
    OWN_NAME_WORDS,
    OWNER,
    QUANTITY_WORDS,
    ROW_NUMBER_WORDS,
    SENSOR_WORDS,
    TYPED_VALUE_WORDS,
    UNIT_WORDS,
    VALUE_WORDS,
    WEEKDAY,
    word_of,
)
from shiftwatch.pipeline.recordings.times.columns import TimeColumns
from shiftwatch.pipeline.runtime.spreadsheets import unguarded
from shiftwatch.topics.formats.field_roles import is_identifier
from shiftwatch.wording import quoted

_DRESSING = re.compile(r"[.,]0$|[.,\s](?=[0-9]{3}\b)")  # what a spreadsheet adds to a whole number
_LONG_AS_TEXT = re.compile(r"""="[0-9]{12,}"|'[0-9]{12,}""")  # a spreadsheet would show 1.23457E+11


@dataclass(frozen=True)
class Keys:
    columns: list[int]
    values: list[int]
    names_of: Callable[[list[str]], list[str]]  # from a row's keys, a sensor for each of its values
    one_value: bool = False  # of the columns of values, each row fills the one of its type
    # Columns, such as the machine or the unit, that must not differ within a sensor.
    owners: Sequence[int] = ()


def find_keys(
    head: Head, free: Sequence[int], times: TimeColumns | None, options: ReadOptions, report: ReadReport
) -> Keys | None:
    if [name.lower() for name in options.sensor_columns] == ["none"]:
        return None
    stamps = list(zip(*map(head.column, times.used), strict=True)) if times else []
    free = [column for column in free if len(set(stamps)) == 1 or not is_row_number(head, column)]
    numeric = [column for column in free if head.usual[column] in (Kind.NUMBER, Kind.NO_VALUE, Kind.EMPTY)]
    values = _value_columns(head, free, numeric, options, report)
    given = [head.find(name, "--sensor-column", report.place) for name in options.sensor_columns]
    free = [column for column in free if column not in values]
    columns = given or _named_keys(head, free, bool(values), bool(times)) or _evident_key(head, free, stamps)
    spare = [column for column in free if column not in columns]
    if not given and times:
        report.possible_keys += [head.label(c) for c in spare if _may_be_key(head, c, stamps)]
    identifiers = [column for column in spare if holds_identifiers(head, column)]
    others = {*columns, *identifiers, *parts_of_dates(head)}
    numeric = [column for column in numeric if column not in others]
    if not columns:
        if len(numeric) == 1 and report.possible_keys:
            key = quoted(report.possible_keys[0])
            report.warn(f"the column {key} is not used. If it names each row's sensor, pass --sensor-column.")
        elif (
            times
            and (owner := next((c for c in spare if _names_several(head, c, identifiers)), None)) is not None
        ):
            report.warn(
                f"the rows differ in {quoted(head.label(owner))}, and their readings fall together. "
                "If it tells sensors apart, pass it to --sensor-column; if not, pass --sensor-column none."
            )
        return None
    filled = [column for column in numeric if head.usual[column] != Kind.EMPTY or head.names[column]]
    of_device = all(OWNER.fullmatch(word_of(head.names[column])) for column in columns)
    if of_device and len(filled) > len(values) and not options.value_columns:
        values = []
    one_value = len(values) > 1 and not options.value_columns
    alone = one_value or len(values) == 1 or (not values and len(filled) == 1 and not of_device)
    values = values or filled
    fields = [""] if alone else [f".{head.label(column)}" for column in values]
    for column in set(spare) - set(values):
        report.unused_columns.setdefault(head.label(column))

    def names_of(cells: list[str]) -> list[str]:
        stem = ".".join(_name_in(cell) for cell in cells if cell)
        if stem.startswith("$RT_") and stem.endswith("$"):
            report.not_sensors[stem] = "is WinCC's bookkeeping"
        return [stem and stem + field for field in fields]

    owners = [c for c in spare if not given and c not in values and _may_split_a_sensor(head, c, alone)]
    return Keys(columns, values, names_of, one_value, owners)


def _name_in(cell: str) -> str:
    return unwrapped(cell) if cell.startswith('="') else unguarded(cell)


def _may_split_a_sensor(head: Head, column: int, has_one_value: bool) -> bool:
    """Beside several values, a type is likelier to be the product's."""
    word = word_of(head.names[column])
    if word in QUANTITY_WORDS or word in UNIT_WORDS:
        return has_one_value and bool(head.usual[column] == Kind.TEXT)
    return OWNER.fullmatch(word) is not None


def _names_several(head: Head, column: int, identifiers: Sequence[int]) -> bool:
    is_named = head.usual[column] == Kind.TEXT and (
        OWNER.fullmatch(word_of(head.names[column])) or is_identifier(head.names[column])
    )
    counts = Counter(filter(None, head.column(column)) if is_named or column in identifiers else ())
    return sum(count > 1 for count in counts.values()) > 1


def holds_identifiers(head: Head, column: int) -> bool:
    """Such as station_id and SerialNumber. Id is also a motor's current, which has fractions.

    Whatever its name, a long number that a spreadsheet has been told to keep as text is one too.
    """
    name, cells = head.names[column], list(filter(None, head.column(column)))
    if is_identifier(name) or word_of(name) == "id":
        return all(unwrapped(cell).isdigit() for cell in cells)
    return bool(cells) and all(map(_LONG_AS_TEXT.fullmatch, cells))


def is_row_number(head: Head, column: int) -> bool:
    name = head.names[column]
    if word_of(name) not in ROW_NUMBER_WORDS or not any(head.names) or (column and not name):
        return False
    cells = (
        [_DRESSING.sub("", cell) for cell in head.column(column)]
        if word_of(name).startswith(("rec", "row"))
        else head.column(column)
    )
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in cells):
        return False
    steps = np.diff([int(cell) for cell in cells])
    is_vague = word_of(name) in ("n", "no", "sample", "scan", "sequence", "seq", "entry")  # a speed, a gas
    return bool((steps == 1).all()) if is_vague else len(set(cells)) == len(cells) or not name


def _value_columns(
    head: Head, free: Sequence[int], numeric: Sequence[int], options: ReadOptions, report: ReadReport
) -> list[int]:
    if options.value_columns:
        return list(
            dict.fromkeys(head.find(n, "--value-column", report.place) for n in options.value_columns)
        )
    words = {word_of(head.names[column]): column for column in reversed(free)}
    if typed := [words[word] for word in TYPED_VALUE_WORDS if word in words]:
        return typed
    best = next((word for word in VALUE_WORDS if word in words), None)
    others = {word_of(head.names[column]) for column in numeric} - {best, *SENSOR_WORDS, *LOOSE_SENSOR_WORDS}
    if best is None or (best in ("v", "state") and others):  # among other numbers, V is a voltage
        return []
    return [words[best]]


def _named_keys(head: Head, free: Sequence[int], has_value: bool, timed: bool) -> list[int]:
    words = {}
    for column in reversed(free):
        word = word_of(head.names[column])
        if word in SENSOR_WORDS or word in LOOSE_SENSOR_WORDS or DEVICE.fullmatch(word):
            cells = head.column(column)
            if word == "tag" and not has_value and all(map(WEEKDAY.fullmatch, cells)):
                continue
            recurring = all(cell.isdigit() for cell in cells) and 2 * len(set(cells)) <= len(cells)
            is_id = word.endswith(("id", "name")) or (
                recurring and word in ("sensor", "tag", "device", "machine")
            )
            is_measured = head.usual[column] == Kind.NUMBER and not is_id and (head.numbers(column) % 1).any()
            if head.usual[column] == Kind.TEXT or (any(cells) and (has_value or is_id) and not is_measured):
                words[word] = column
    wanted = SENSOR_WORDS + LOOSE_SENSOR_WORDS if has_value else SENSOR_WORDS
    sensor = next((word for word in wanted if word in words), None)
    device = next((word for word in words if DEVICE.fullmatch(word)), None)
    if not timed and not (sensor and has_value):
        return []
    return [words[word] for word in (None if sensor in OWN_NAME_WORDS else device, sensor) if word]


def _evident_key(head: Head, free: Sequence[int], stamps: Sequence[tuple[str, ...]]) -> list[int]:
    """Whatever its name: a column of text that tells apart the rows of one time, or that takes turns."""
    for column in free if stamps else ():
        if head.usual[column] == Kind.TEXT and all(cells := head.column(column)) and _is_name(head, column):
            changes = np.mean([a != b for a, b in pairwise(cells)] or [False])
            turns = changes > 0.8 and 2 * len(set(cells)) <= len(cells)
            is_triple = len(head.names) - len(stamps[0]) == 2 and column == len(head.names) - 2
            if _tells_apart(cells, stamps) or (is_triple and (turns or not any(head.names))):
                return [column]
    return []


def _may_be_key(head: Head, column: int, stamps: Sequence[tuple[str, ...]]) -> bool:
    if head.usual[column] == Kind.TEXT:
        return bool(np.isin(head.kinds[:, column], (Kind.TEXT, Kind.NO_VALUE)).all()) and _is_name(
            head, column
        )
    if 10 * len(set(stamps)) > 8 * len(stamps):
        return False
    cells = head.column(column)
    return all(map(str.isdigit, cells)) and 2 * len(set(cells)) <= len(cells) and _tells_apart(cells, stamps)


def _is_name(head: Head, column: int) -> bool:
    if word_of(head.names[column]).endswith("flags"):
        return False
    return word_of(head.names[column]) not in UNIT_WORDS or not any(
        word_of(n) in SENSOR_WORDS for n in head.names
    )


def _tells_apart(cells: Sequence[str], stamps: Sequence[tuple[str, ...]]) -> bool:
    pairs = len(set(zip(stamps, cells, strict=True)))
    recurs = len(set(cells)) < len(cells) or len(set(stamps)) == 1
    return 10 * len(set(stamps)) <= 8 * pairs and 10 * pairs >= 9 * len(cells) and recurs
