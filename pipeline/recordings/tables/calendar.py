"""Columns that hold a part of each row's date, and so are no sensors."""

from shiftwatch.pipeline.recordings.tables.head import Head
from shiftwatch.pipeline.recordings.tables.kinds import Kind
from shiftwatch.pipeline.recordings.tables.vocabulary import CALENDAR_WORDS, time_rank, word_of

_GREATEST = dict(zip(CALENDAR_WORDS, (2099, 12, 31, 24, 59, 60), strict=True))
_GREATEST |= {("weekday", "dayofweek"): 7, ("week",): 53, ("doy", "dayofyear", "julianday"): 366}
_GREATEST_OF = {word: greatest for words, greatest in _GREATEST.items() for word in words}
_MAY_BE_MORE = ("min", "sec", "hr", "tag")  # a minimum, a secondary side, a heat rate, a name


def parts_of_dates(head: Head) -> set[int]:
    """By their names and their ranges. A column such as "Time (fraction)" has parts of a second."""
    parts, fractions = dict[int, str](), set[int]()
    for column, word in enumerate(map(word_of, head.names)):
        is_time = len(word) > 2 and time_rank(word) is not None
        if (word in _GREATEST_OF or is_time) and head.usual[column] == Kind.NUMBER:
            numbers = head.numbers(column)
            if is_time and ((numbers >= 0) & (numbers < 1)).all():
                fractions.add(column)
            elif ((numbers >= 0) & (numbers <= _GREATEST_OF.get(word, -1)) & (numbers % 1 == 0)).all():
                parts[column] = word
    is_sure = any(word not in _MAY_BE_MORE for word in parts.values())
    return fractions | parts.keys() if is_sure else fractions
