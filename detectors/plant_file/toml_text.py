"""A value as TOML, and the line of each key, which neither tomllib nor tomlkit gives."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from typing import TypeAlias

import tomlkit

KeyPath: TypeAlias = tuple[str | int, ...]  # such as ("asset", 0, "name")
_STRING = r'"""(?:\\.|[^\\])*?"{3,5}' + r"|'''.*?'{3,5}" + r'|"(?:\\.|[^"\\])*"' + r"|'[^']*'"
_TOKEN = re.compile(_STRING + r"|#[^\n]*|[\[\]{}=\n]", re.DOTALL)
_BARE = re.compile(r"[\w-]+", re.ASCII)


def lines_of(text: str) -> dict[KeyPath, int]:
    """Of each table and key in sound TOML, but for those inside a value."""
    lines: dict[KeyPath, int] = {}
    counts: Counter[str] = Counter()
    table: KeyPath = ()
    for line, head in _statements(text):
        is_table = head.startswith("[")
        first, *rest = _parts(head.strip("[] \t") if is_table else head)
        counts[first] += head.startswith("[[") and not rest
        if is_table:
            path = table = (first, counts[first] - 1, *rest) if counts[first] else (first, *rest)
        else:
            path = (*table, first, *rest)
        for length in range(1, len(path) + 1):
            lines.setdefault(path[:length], line)
    return lines


def written(value: object) -> str:
    """As TOML, on one line, and with nothing in it that could steer a terminal."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        value = table
    text = tomlkit.item(value).as_string()
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """The line of each, and its header or else its key."""
    line, start, depth, head_is_due = 1, 0, 0, True
    for token in _TOKEN.finditer(text):
        word = token[0]
        depth += (word in ("[", "{")) - (word in ("]", "}"))
        if head_is_due and not depth and word in ("=", "]"):
            yield line, text[start : token.start()].strip()
            head_is_due = False
        line += word.count("\n")
        if word == "\n" and not depth:
            start, head_is_due = token.end(), True


def _parts(key: str) -> list[str]:
    if _BARE.fullmatch(key):
        return [key]
    parts, inner = [], tomllib.loads(f"{key} = 0")
    while inner:
        ((part, inner),) = inner.items()
        parts.append(part)
    return parts
