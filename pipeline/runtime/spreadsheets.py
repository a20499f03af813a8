"""Users' text in a CSV file, guarded by apostrophes so that a spreadsheet keeps it as text."""

import re

# A spreadsheet that splits at another mark than ours starts a cell after each, quoted or not.
_CELL = r"(?<![^;\t\r\n])"
_FORMULA = r"""(?=[\s"']*[-=+@\uff1d\uff0b\uff0d\uff20])"""  # with their full-width forms
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# What a spreadsheet would trim, or turn into a number, a date or a truth value.
_ALTERED = (
    r"\A(?='*(?:[\s#].*|.*\s|true|false|[\d\s.,:/%$()+-]+(?:e[-+]?\d+|[ap]m)?"
    rf"|{_MONTH}[-/ ]?\d+|\d+[-/ ]?{_MONTH}[-/ \d]*)\Z)"
)
_FLAGS = re.IGNORECASE | re.DOTALL
_BEFORE_FORMULA = re.compile(_CELL + _FORMULA)
_BEFORE_EITHER = re.compile(f"{_CELL}{_FORMULA}|{_ALTERED}", _FLAGS)
_GUARD = re.compile(f"(?:{_CELL}{_FORMULA}|{_ALTERED})'", _FLAGS)


def without_formulas(text: str) -> str:
    return _BEFORE_FORMULA.sub("'", text)


def guarded(name: str) -> str:
    """Without formulas, and such that it is the same once a spreadsheet has saved it."""
    return _BEFORE_EITHER.sub("'", name)


def unguarded(cell: str) -> str:
    return _GUARD.sub("", cell) if "'" in cell else cell
