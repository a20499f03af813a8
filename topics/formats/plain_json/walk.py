"""Finds the readings in a JSON document of no fixed shape.

An object with a value field is one reading. In any other, each number is a sensor, and objects and arrays
are walked in the same way. A name, a time and a bad quality pass down from the objects around.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from shiftwatch.topics.formats.decoder import Reading
from shiftwatch.topics.formats.field_roles import (
    Roles,
    convention_of_field,
    epoch_unit_ns,
    is_device,
    is_own_time,
    roles_of,
    says_utc,
    word_of,
)
from shiftwatch.topics.formats.numbers import number_in, reading_in
from shiftwatch.topics.formats.origins import NO_DEVICE
from shiftwatch.topics.formats.plain_json.reshape import decimal_in, is_timed_pair, rows_in, without_wrappers
from shiftwatch.topics.formats.plain_json.scope import Scope, is_name, joined_name, name_in
from shiftwatch.topics.formats.raw_message import RawMessage
from shiftwatch.topics.formats.settings import FormatSettings
from shiftwatch.topics.values.findings import Findings
from shiftwatch.topics.values.outcomes import Malformed, quoted
from shiftwatch.topics.values.quality import Convention, QualityJudge, code_in
from shiftwatch.topics.values.times import PLAUSIBLE_US, TimeReader, is_plausible

_MAY_HOLD_NUMBERS = (float, int, bool, type(None), dict, list)
_SAYS_CODE = ("quality", "opcquality", "qualitycode", "statuscode")
_FAR_APART_US = 2 * 86_400 * 10**6  # more than any zone accounts for
_LEAST_TERSE_TIME = 10**8  # a smaller "t" among other sensors is a temperature


class Walker:
    def __init__(self, settings: FormatSettings, topic: str, findings: Findings) -> None:
        self._topic, self._findings = topic, findings
        self._local, self._utc = (
            TimeReader(zone, findings, settings.day_first) for zone in (settings.timezone, None)
        )
        self._judge = QualityJudge(settings.good_qualities, findings)
        self._good_codes = settings.good_qualities
        self.takes_devices = NO_DEVICE not in settings.device_paths
        self.around: tuple[dict[str, Any], ...] = ()  # the objects around the last reading

    def walk(self, node: Any, scope: Scope, is_element: bool = False) -> Iterator[Reading]:
        if type(node) is list:
            return self._array(node, scope)
        if type(node) is not dict:
            return self.one(node, scope)
        if (decimal := decimal_in(node)) is not None:
            return self.one(decimal, scope)
        roles = roles_of(node)
        for key in roles.time_arrays:
            if type(node[key]) is list and not scope.fixed.time and (rows := rows_in(node, key, roles)):
                return chain.from_iterable(self.walk(row, scope) for row in rows)
        if dict in map(type, node.values()):
            bare = without_wrappers(node, roles)
            node, roles = bare, roles if bare is node else roles_of(bare)
        if roles.value and is_one_reading(node, roles):
            return self.one(node[roles.value], self.enter_reading(node, roles, scope))
        return self._many(node, roles, scope, is_element)

    def _array(self, nodes: list[Any], scope: Scope, key: str = "") -> Iterator[Reading]:
        """Elements with a name or a time of their own are readings or rows. Others go by their place."""
        inside = scope.under(key) if key else scope
        for place, node in enumerate(nodes):
            roles = roles_of(node) if type(node) is dict else None
            if roles and roles.sensor and roles.value and is_one_reading(node, roles):
                yield from self.one(node[roles.value], self.enter_reading(node, roles, scope))
            elif roles and (roles.sensor or roles.device):
                yield from self.walk(node, scope if roles.value else inside, is_element=not roles.time)
            elif roles and (roles.time or len(nodes) == 1 or not (inside.name or roles.value)):
                yield from self.walk(node, inside)
            elif type(node) is list and is_timed_pair(node):
                yield from self.one(node[1], replace(inside, time_us=self.own_time(node[0], "", scope.raw)))
            elif inside.name and (type(node) in (dict, list) or number_in(node) is not None):
                yield from self.walk(node, inside.under(f"[{place}]", separator=""))
            elif type(node) is list and all(type(inner) is dict for inner in node):
                yield from self._array(node, inside)
            elif type(node) is not str or scope.raw.document is nodes:
                raise Malformed("an array holds values with no names; see --value-path and --sensor-path")

    def one(self, value: Any, scope: Scope) -> Iterator[Reading]:
        number = reading_in(value)
        if number is None:
            return
        name = joined_name(scope.device, scope.name) if scope.device else scope.name
        name = name or scope.raw.key_text() or self._topic
        self.around = scope.around
        if not name:
            raise Malformed("the message names no sensor and has no key; see --sensor-path")
        if scope.unit:
            self._findings.note_unit(name, scope.unit)
        yield name, scope.time_us or self._time_of(scope), number if scope.good else math.nan

    def _many(self, node: dict[str, Any], roles: Roles, scope: Scope, is_element: bool) -> Iterator[Reading]:
        time_us, time_key = self.time_in(node, roles, scope)
        passed = {time_key, *roles.not_sensors, *scope.fixed.keys}
        for key in roles.identifiers:
            if type(node[key]) not in (float, dict, list):
                passed.add(key)
        if time_us is None and (roles.paging or roles.quality) and _has_timed_rows(node):
            passed.update(roles.paging, [roles.quality])  # of the answer that the rows came in
        owner = roles.device or (
            roles.sensor if roles.sensor_is_own_name or is_element or roles.value else None
        )
        if owner and not scope.fixed.name and is_name(node[owner], owner, is_element):
            scope = scope.under(name_in(node[owner], owner))
            passed.add(owner)
            scope.device = "" if roles.device or roles.sensor_is_own_name else scope.device
        else:
            scope = Scope(
                scope.raw, scope.name, None, scope.good, scope.unit, scope.device, scope.around, scope.fixed
            )
            if roles.senders and not scope.name:
                scope.device = self._nested_device(node, roles) or scope.device
        scope.time_us, scope.around = time_us, (*scope.around, node)
        if roles.quality and not scope.fixed.quality and self._is_verdict(roles.quality, node[roles.quality]):
            # Beside many sensors, a status that is not understood is likelier to be the machine's state.
            convention = convention_of_field(roles.quality)
            good = self._judge.is_good(
                node[roles.quality], convention, unless_known=convention is Convention.STATUS
            )
            scope.good = scope.good and good and not self._judge.is_failure(node.get(roles.status or ""))
            passed.add(roles.quality)
        stem, good, self.around = joined_name(scope.device, scope.name), scope.good, scope.around
        prefix = stem and f"{stem}."
        if roles.unit:
            # An object of units has one for each field. A single unit is that of a named sensor's series.
            for key, unit in node[roles.unit].items() if type(node[roles.unit]) is dict else ():
                self._findings.note_unit(prefix + key, unit)
            scope.unit = node[roles.unit] if roles.sensor else scope.unit
        for key, value in node.items():
            if key in passed:
                continue
            if type(value) is not float:
                if type(value) is dict:
                    yield from self.walk(value, scope if key in roles.envelopes else scope.under(key))
                    self.around = scope.around
                    continue
                if type(value) is list:
                    is_envelope = key in roles.envelopes and (scope.name or dict in map(type, value[:1]))
                    yield from self._array(value, scope, "" if is_envelope else key)
                    self.around = scope.around
                    continue
                if (value := number_in(value)) is None:
                    continue
            if time_us is None:
                time_us = self._time_of(scope)
            yield prefix + key, time_us, value if good else math.nan

    def _nested_device(self, node: dict[str, Any], roles: Roles) -> str:
        """Of {"device": {"id": …}} and {"meta": {"device": …}}."""
        for key in roles.senders if self.takes_devices else ():
            if type(inner := node[key]) is dict:
                own = roles_of(inner)
                found = own.device or (own.sensor if own.sensor and is_device(key) else None)
                if found and is_name(inner[found], found, is_device(key)):
                    return name_in(inner[found], found)
        return ""

    def enter_reading(self, node: dict[str, Any], roles: Roles, scope: Scope) -> Scope:
        name, good, device = scope.name, scope.good, scope.device
        if not scope.fixed.name:
            for key in (roles.device, roles.sensor):
                if key and not (key == roles.device and roles.sensor and node[key] == ""):
                    name = joined_name(name, name_in(node[key], key))
            if roles.device or roles.sensor_is_own_name:
                device = ""
            elif roles.sensor and roles.senders and not scope.name:
                device = self._nested_device(node, roles) or device
        if roles.quality and not scope.fixed.quality:
            quality, convention = node[roles.quality], convention_of_field(roles.quality)
            good = good and self._judge.is_good(quality, convention, unless_known=type(quality) is dict)
            good = good and not (roles.status and self._judge.is_failure(node[roles.status]))
        unit = node[roles.unit] if roles.unit else scope.unit
        time_us = self.time_in(node, roles, scope, alone=True)[0]
        return Scope(scope.raw, name, time_us, good, unit, device, (*scope.around, node), scope.fixed)

    def time_in(
        self, node: dict[str, Any], roles: Roles, scope: Scope, alone: bool = False
    ) -> tuple[int | None, str | None]:
        """This object's time, and the key that held it. Without one, it has the time of the scope."""
        if scope.fixed.time:
            return scope.time_us, None
        key = roles.time
        if key is None:
            header = node[roles.header] if roles.header else None
            if type(header) is dict:
                return self.time_in(header, roles_of(header), scope)[0], None
            return scope.time_us, None
        stamp = node[key]
        if len(key) <= 2 and not alone and _is_measurement(stamp, key):
            return scope.time_us, None
        if type(stamp) in (int, float) and (roles.other_times or not is_plausible(stamp)):
            better = None if epoch_unit_ns(key) else self._time_beside_counter(node, roles, scope, stamp)
            if better is not None:
                return better, key
        elif type(stamp) is str and stamp[2:3] == ":" and roles.date and type(node[roles.date]) is str:
            stamp = f"{node[roles.date]} {stamp}"
        return self.own_time(stamp, key, scope.raw), key

    def _time_beside_counter(
        self, node: dict[str, Any], roles: Roles, scope: Scope, number: float
    ) -> int | None:
        """Radios and small controllers call their counters "timestamp". None if there is no better time."""
        is_time = is_plausible(number)
        for key in roles.other_times:
            stamp = node[key]
            if is_time and not (type(stamp) is str and is_own_time(key)):
                continue
            with contextlib.suppress(Malformed):
                other_us = self.own_time(stamp, key, scope.raw)
                is_far = not is_time or abs(other_us - self._utc.time_us(number, None)) > _FAR_APART_US
                if is_far and PLAUSIBLE_US[0] <= other_us < PLAUSIBLE_US[1]:
                    return other_us
        has_other = scope.time_us is not None or scope.raw.envelope_time or scope.raw.written_us() is not None
        if not is_time and not has_other:
            self._findings.warn(
                "1970",
                f"the time {quoted(number)} is not in the years 2001 to 2099. If it is a counter, name the "
                "real time with --time-path.",
            )
        return self._time_of(scope) if has_other and not is_time else None

    def own_time(self, stamp: Any, key: str, raw: RawMessage) -> int:
        """The key may state the unit or the zone."""
        if stamp is None:
            raise Malformed("the time is null")
        return (self._utc if says_utc(key) else self._local).time_us(stamp, raw, epoch_unit_ns(key))

    def _is_verdict(self, key: str, content: Any) -> bool:
        """Among many sensors, a numeric quality or status is one more of them: Q is often a flow."""
        if self._good_codes and "any" not in self._good_codes and key.lower() != "q":
            return type(content) is not list  # unless the user has said that there are qualities
        if type(content) is dict and set(map(type, content.values())) == {str}:
            content = code_in(content)
        if type(content) is int and word_of(key) in _SAYS_CODE and not self._good_codes:
            self._findings.warn(
                f"field {key}",
                f"the field {quoted(key)} is read as a sensor. If it marks bad readings, pass --good-quality "
                "CODE for each good code; if not, --good-quality any.",
            )
        is_word = type(content) is str and number_in(content) is None
        if convention_of_field(key) is Convention.STATUS:
            return is_word
        return key != "Q" and (is_word or type(content) is bool)

    def _time_of(self, scope: Scope) -> int:
        return self._local.time_us(None, scope.raw) if scope.time_us is None else scope.time_us


def is_one_reading(node: dict[str, Any], roles: Roles) -> bool:
    """With no name beside it, a value among other numbers is one sensor of several, such as V for volts."""
    if roles.value is None or type(node[roles.value]) in (dict, list):
        return False
    if roles.sensor and (roles.sensor_is_own_name or roles.value != "V"):
        return True
    known = (roles.value, roles.time, roles.quality, roles.sensor)
    is_missing = node[roles.value] is None  # and so is whatever else would have described it
    return all(
        type(v) not in _MAY_HOLD_NUMBERS
        or key in known
        or key in roles.not_sensors
        or (is_missing and v is None)
        for key, v in node.items()
    )


def _has_timed_rows(node: dict[str, Any]) -> bool:
    firsts = (rows[0] for rows in node.values() if type(rows) is list and rows)
    return any(type(first) is dict and roles_of(first).time for first in firsts)


def _is_measurement(stamp: Any, key: str) -> bool:
    if type(stamp) in (int, float):
        return key != "ts" and not abs(stamp) >= _LEAST_TERSE_TIME
    return type(stamp) in (dict, list, bool) or stamp is None
