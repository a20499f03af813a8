"""What names and readings suggest of each sensor. These are for a person to confirm."""

import re
from dataclasses import dataclass

import numpy as np

from shiftwatch.pipeline.recordings.overview import readings_of
from shiftwatch.pipeline.recordings.recording import Recording

# Runs of nines, and the ends of the ranges of 16-bit and 32-bit numbers.
_CODES = [sign * (10.0**digits - less) for sign in (-1, 1) for digits in (3, 4, 5, 6) for less in (1, 0.1)]
_CODES += [-32768.0, 32767.0, 65535.0, -(2.0**31), 2.0**31 - 1, 2.0**32 - 1, -3.4028235e38, 3.4028235e38]
_INPUT_WORDS = {"sp", "setpoint", "setpt", "soll", "sollwert", "target", "cmd", "command", "load"}
_INPUT_WORDS |= {"ambient", "outdoor", "outside", "weather"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_OF_A_COMPUTER = re.compile(
    r"cpu|load[\W_]*(?:avg|average|(?:short|mid|long)term|(?:1|5|15|one|five|fifteen)m?(?:in)?\b)",
    re.IGNORECASE,
)
_LEAST_READINGS = 20
_MOST_STATES = 8
_RISES_TO_A_RESET = 20
_READINGS_TO_A_SWITCH = 5


@dataclass(frozen=True)
class Guesses:
    inputs: list[str]
    counters: list[str]
    states: list[str]
    missing: dict[float, list[str]]


def guesses_of(recording: Recording) -> Guesses:
    names, count = recording.sensors, len(recording.sensors)
    readings, rises, falls, fractions = np.zeros((4, count), np.int64)
    least, greatest, latest = np.full(count, np.inf), np.full(count, -np.inf), np.full(count, np.nan)
    with np.errstate(over="ignore"):
        codes = {float(form(code)): code for code in _CODES for form in (np.float32, float)}
    coded: set[tuple[float, int]] = set()
    for sensors, _, values in readings_of(recording):
        is_code = np.isin(values, list(codes))
        coded.update(
            zip(map(codes.__getitem__, values[is_code].tolist()), sensors[is_code].tolist(), strict=True)
        )
        kept = np.flatnonzero(np.isfinite(values) & ~is_code)
        kept = kept[np.argsort(sensors[kept], kind="stable")]
        sensors, values = sensors[kept], values[kept]
        before = np.where(np.diff(sensors, prepend=-1) != 0, latest[sensors], np.roll(values, 1))
        for total, marks in (
            (rises, values > before),
            (falls, values < before),
            (fractions, values % 1 != 0),
        ):
            total += np.bincount(sensors[marks], minlength=count)
        readings += np.bincount(sensors, minlength=count)
        np.minimum.at(least, sensors, values)
        np.maximum.at(greatest, sensors, values)
        lasts = np.diff(sensors, append=-1) != 0
        latest[sensors[lasts]] = values[lasts]
    counters = (rises >= _LEAST_READINGS) & (rises >= _RISES_TO_A_RESET * falls)
    states = (fractions == 0) & (least < greatest) & (greatest < least + _MOST_STATES)
    states &= (
        (readings >= _LEAST_READINGS) & (readings >= _READINGS_TO_A_SWITCH * (rises + falls)) & ~counters
    )
    missing: dict[float, list[str]] = {}
    for code, sensor in sorted(coded):
        low, high = float(least[sensor]), float(greatest[sensor])
        if not low - (high - low) <= code <= high + (high - low):  # far from all of its other readings
            missing.setdefault(code, []).append(names[sensor])
    inputs = [name for name in names if _sounds_like_an_input(name)]
    counting, stepping = ([names[s] for s in np.flatnonzero(each)] for each in (counters, states))
    return Guesses(inputs, counting, stepping, missing)


def _sounds_like_an_input(name: str) -> bool:
    words = [word.lower() for word in _WORD.findall(name)]
    if _OF_A_COMPUTER.search(name):
        words = [word for word in words if word != "load"]
    return not _INPUT_WORDS.isdisjoint([*words, *map(str.__add__, words, words[1:])])
