"""What qualities and statuses mean, in tables and in messages alike.

Only a good value is evidence, so an uncertain one counts as bad. Words mean the same everywhere. Makers
disagree on numbers (0 is good to a historian and bad to OPC DA), so those need a `Convention`. A table
shows its own by all the codes in a column, and a message only by the name of the field.
"""

import re
from collections.abc import Callable, Collection, Sequence
from enum import Enum, auto
from functools import lru_cache

from shiftwatch.topics.values.findings import Findings
from shiftwatch.topics.values.outcomes import quoted


class Convention(Enum):
    QUALITY = auto()  # of a message: OPC DA, a flag or per cent
    STATUS = auto()  # of a message: OPC UA, or the state of a machine
    OPC_DA = auto()
    OPC_UA = auto()
    HISTORIAN = auto()  # AVEVA's Quality
    HISTORIAN_DETAIL = auto()
    FLAG = auto()  # 1 is good
    INVERSE_FLAG = auto()  # 1 is bad
    FACTORYTALK = auto()  # blank is good, and each letter is a kind of failure
    UNKNOWN = auto()


_GOOD = re.compile(
    r"(status)?good.*|ok(\b|_).*|okay|valid.*|normal.*|gut|g|the operation succeeded.*|healthy|nominal"
    r"|success(ful)?|no.?(errors?|faults?|alarms?)|null|nan|none|n/a|"
)
_BAD = re.compile(
    r"(status)?(bad|uncertain).*|(question|doubt|suspect|stale|err|fail|fault|invalid|unknown|not|no[ _]).*"
    r"|.*(timeout|timed.?out|fail(ure|ed)?|error|fault|lost)|(offline|disconnected|nok).*|down|disabled"
    r"|shutdown|unavailable|missing|out.?of.?serv.*|schlecht|unsicher|[bu]"
)
# These say how the machine is, or where the value lies. The value itself is sound.
_STATE = re.compile(
    r"run(ning)?|idle|stop(ped|ping)?|start(ed|ing|up)|stand.?by|ready|paused|busy|on|off|open|closed|auto"
    r"|manual|(in)?active|online|connected|operati(ng|onal)|producing|heating|cooling|maintenance|up"
    r"|(unacked)?alarm|alert|warn(ing)?|critical|anomal(y|ous)|abnormal|high|low|overridden"
)
# An enum's names begin with that of its type, as DATA_QUALITY_GOOD does.
_OF_AN_ENUM = re.compile(r"(?:[a-z]+_)*?(?:quality|status|state|health|validity)(?:_code)?_(.+)")
_FLAGS = dict.fromkeys(("true", "wahr", "yes"), True) | dict.fromkeys(("false", "falsch", "no"), False)
_NUMBER = re.compile(r"(-?[0-9]{1,20})(?:[.,]0*)?|(?:.*[( ])?(0x[0-9a-f]{1,8})\)?")
_IN_BRACES = re.compile(r"\{([^{}]*)\}(?: @ \w+)?")  # Niagara's set of flags, and its priority
_MEMBERS = ("Code", "code", "value", "Symbol", "symbol", "name")
_LONGEST_TEXT = 300


def _is_opc_ua_good(code: int) -> bool:
    return 0 <= code < 1 << 30


def _is_opc_da_good(code: int) -> bool:
    # The high byte is the maker's own. 500 is Sparkplug's "stale".
    return 0 <= code < 1 << 16 and code & 0xC0 == 0xC0 and code != 500


_BY_NUMBER: dict[Convention, Callable[[int], bool | None]] = {
    # OPC DA keeps the two lowest bits for limits, so 2 and 3 are likelier to be of some other scale.
    Convention.QUALITY: lambda code: None if code in (2, 3) else code in (1, 100) or _is_opc_da_good(code),
    # No OPC UA code is so small, yet 192 and 200 are good wherever they are used.
    Convention.STATUS: lambda code: (
        (192 <= code <= 219 or None) if 0 < code < 0x400 else _is_opc_ua_good(code)
    ),
    Convention.OPC_DA: _is_opc_da_good,
    Convention.OPC_UA: _is_opc_ua_good,
    # 133 marks the good value that was in force when the query began.
    Convention.HISTORIAN: lambda code: code in (0, 133),
    # 192, and the first good value after a start or a reconnection.
    Convention.HISTORIAN_DETAIL: lambda code: code & 0xFFFF in (192, 44, 150, 151, 252),
    Convention.FLAG: lambda code: code in (1, -1),
    Convention.INVERSE_FLAG: lambda code: code == 0,
}


def verdict(quality: object, convention: Convention, good_codes: Sequence[str] = ()) -> bool | None:
    """Whether it says good, or None if it is not understood. `good_codes`, the user's, settle every case."""
    code = code_in(quality)
    if code is None or "any" in good_codes:
        return True
    if convention is Convention.INVERSE_FLAG:
        return code in (0, "")
    if good_codes:
        return code == "" or code in map(code_in, good_codes)
    if isinstance(code, str):
        is_letter = convention is Convention.FACTORYTALK and code in ("d", "e", "s", "*")
        return False if is_letter else by_word(code, convention is not Convention.QUALITY)
    if isinstance(code, bool):
        return code
    if convention is Convention.QUALITY and isinstance(quality, str) and "(0x" in quality:
        convention = Convention.OPC_UA  # as Telegraf words it
    rule = _BY_NUMBER.get(convention)
    return rule(code) if rule and isinstance(code, int) else None


def by_word(word: str, may_be_state: bool = False) -> bool | None:
    """Of lower-case text."""
    if braces := _IN_BRACES.fullmatch(word):
        flags = {flag != "null" and by_word(flag, True) for flag in map(str.strip, braces[1].split(","))}
        return False if False in flags else None if None in flags else True
    if _GOOD.fullmatch(word) or (may_be_state and _STATE.fullmatch(word)):
        return True
    if _BAD.fullmatch(word):
        return False
    return by_word(named[1], may_be_state) if (named := _OF_AN_ENUM.fullmatch(word)) else None


def code_in(quality: object) -> object:
    """A flag, a whole number or lower-case text, however it is spelled or wrapped."""
    if isinstance(quality, dict):
        quality = next((quality[key] for key in _MEMBERS if key in quality), quality or None)
    if isinstance(quality, float) and quality.is_integer():
        return int(quality)
    return _code_in_text(quality[-_LONGEST_TEXT:]) if isinstance(quality, str) else quality


@lru_cache(maxsize=1_024)
def _code_in_text(text: str) -> object:
    text = text.strip().lower()
    if number := _NUMBER.fullmatch(text):
        return int(number[1]) if number[1] else int(number[2], 16)
    return _FLAGS.get(text, text)


def convention_of(codes: Collection[int], by_header: Convention) -> Convention:
    """Of a table's column, by all the numbers in it."""
    if by_header not in (Convention.UNKNOWN, Convention.HISTORIAN):
        return by_header
    if any(192 <= code <= 219 for code in codes):
        return Convention.OPC_DA
    if 0 in codes and {16, 133} & set(codes) and set(codes) <= {0, 1, 16, 133}:
        return Convention.HISTORIAN
    is_opc_ua = by_header is Convention.UNKNOWN and any(not -(1 << 30) <= code < 1 << 30 for code in codes)
    return Convention.OPC_UA if is_opc_ua else by_header


class QualityJudge:
    """For messages, which cannot wait for the user to say what a code means."""

    def __init__(self, good_codes: Sequence[str], findings: Findings) -> None:
        self._good_codes, self._findings = good_codes, findings

    def is_good(self, quality: object, convention: Convention, *, unless_known: bool = False) -> bool:
        """`unless_known` is what a code counts as that is not understood."""
        good = verdict(quality, convention, self._good_codes)
        if good is None:
            self._findings.warn(
                f"quality {quoted(quality)}",
                f"the quality or status {quoted(quality)} is not understood, and its readings count as "
                f"{'good' if unless_known else 'bad'}. Pass --good-quality CODE for each good one, or "
                "--good-quality any.",
            )
        return unless_known if good is None else good

    def is_failure(self, status: object) -> bool:
        """Whether a status beside a quality is a word that overrules it."""
        return (
            type(status) is str and not self._good_codes and by_word(status[:_LONGEST_TEXT].lower()) is False
        )

    def is_good_by_standard(self, quality: object, convention: Convention) -> bool:
        """Where a format lays down its codes, the user's count as good beside them."""
        return quality is None or bool(verdict(quality, convention)) or self.is_good(quality, convention)
