"""The bytes of a plant file as a `Plant`. Each error has the line and the cure."""

import codecs
import re
import tomllib
from dataclasses import replace
from datetime import date, time
from functools import cache
from typing import Any, get_args

import msgspec

from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.matching import closest
from shiftwatch.detectors.plant_file.checks import check
from shiftwatch.detectors.plant_file.keys import TABLES, VERSION, PlantKeys, TomlTable
from shiftwatch.detectors.plant_file.plant import Plant
from shiftwatch.detectors.plant_file.toml_text import KeyPath, lines_of, written
from shiftwatch.wording import plain, quoted

MAX_BYTES = 32 << 20
MAX_LINE_DOTS = 100  # before the first =, since TOML takes a time in their square
_WHERE = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
_DEEP_KEY = re.compile(rf"^[ \t]*\[*(?:[\w \t'\"-]*\.){{{MAX_LINE_DOTS}}}", re.MULTILINE)


def read_plant(data: bytes, place: str) -> Plant:
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{place} is over {MAX_BYTES >> 20} MiB, the limit of a plant file. Use patterns in it."
        )
    text = _text(data, place)
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        raw = tomllib.loads(text)
    except RecursionError:
        raise InputError(
            f"{place} is nested too deeply to be a plant file. Start from `shiftwatch init`."
        ) from None
    except ValueError as error:
        raise _not_toml(str(error), text, place) from None
    plant = Plant(place=place, lines=lines_of(text))
    if isinstance(version := raw.get("version"), int) and version != VERSION:
        cure = "Upgrade shiftwatch." if version > VERSION else f"Write version = {VERSION}."
        raise plant.error(("version",), f"this shiftwatch reads plant files of version {VERSION}. {cure}")
    plant = replace(plant, keys=_table(plant, (), raw, PlantKeys))
    check(plant)
    return plant


def _text(data: bytes, place: str) -> str:
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return re.sub(r"\r\n?", "\n", data.decode(encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{place}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None


def _not_toml(message: str, text: str, place: str) -> InputError:
    where, lines = _WHERE.search(message), text.rstrip().split("\n")
    number = min(int(where[1]), len(lines)) if where and where[1] else len(lines)
    line = lines[number - 1].strip()
    if not set("“”„‘’").isdisjoint(line):  # noqa: RUF001
        cure = 'Use straight quotes: ".'
    elif not line.replace("\t", " ").isprintable():
        cure = "It has an invisible character, as text that was pasted may. Type the line again."
    elif "\\" in line:
        cure = "Put text that has a backslash in single quotes."
    elif line.startswith("[") and line.strip("[] ") in TABLES:
        cure = f"Start each with [[{line.strip('[] ')}]]."
    else:
        cure = 'Write key = value, once for each key, with text in quotes: tick = "10s".'
    cause = plain(_WHERE.sub("", message)[:200])
    return InputError(f"{place}, line {number}: {quoted(line)} is not valid TOML ({cause}). {cure}")


@cache
def _fields(kind: type[TomlTable]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(kind)}


def _table(plant: Plant, path: KeyPath, raw: dict[str, Any], kind: type[TomlTable]) -> Any:
    fields, values = _fields(kind), {}
    for key, value in raw.items():
        if key not in fields:
            raise plant.error((*path, key), _unknown(key, path, kind))
        if kind is PlantKeys and key in TABLES:
            if not (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
                raise plant.error((key,), f"start each {key} with [[{key}]], in two pairs of brackets.")
            values[key] = [_table(plant, (key, at), each, TABLES[key]) for at, each in enumerate(value)]
            continue
        try:
            given = value.isoformat() if isinstance(value, date | time) else value
            values[fields[key].name] = msgspec.convert(given, fields[key].type)
        except msgspec.ValidationError:
            raise plant.error((*path, key), f"`{key}` cannot have this value. {_cure(fields[key])}") from None
    for key, field in fields.items():
        if field.required and key not in raw:
            raise plant.error(path, f"this [[{path[0]}]] has no `{key}`. {_cure(field)}")
    return kind(**values)


def _cure(field: msgspec.structs.FieldInfo) -> str:
    annotation, about = get_args(field.type)
    words = [word for choice in get_args(annotation) for word in get_args(choice) if isinstance(word, str)]
    if words:
        return f"Choose from {', '.join(map(written, words))}."
    return f"Write it as {field.encode_name} = {written(about.examples[0])}."


def _unknown(key: str, path: KeyPath, kind: type[TomlTable]) -> str:
    start = f"{f'[[{path[0]}]]' if path else 'a plant file'} has no key {quoted(key)}."
    if path and key in _fields(PlantKeys):
        return f"{start} Move it above the first table."
    if home := next((name for name, table in TABLES.items() if key in _fields(table)), None):
        return f"{start} It belongs under [[{home}]]."
    if close := closest(key, _fields(kind)):
        return f"{start} Did you mean `{close}`?"
    return f"{start} Its keys are {', '.join(_fields(kind))}."
