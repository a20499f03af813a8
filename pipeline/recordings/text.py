"""Bytes in any encoding and with any line ends, as chunks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator

from shiftwatch.detectors.errors import InputError
from shiftwatch.pipeline.recordings.batch import ReadReport
from shiftwatch.pipeline.recordings.source import Source
from shiftwatch.wording import quoted

MAX_LINE_BYTES = 64 << 20
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def text_chunks(source: Source, encoding: str | None, report: ReadReport) -> Iterator[bytes]:
    """Each chunk ends with a newline, except the last of a file that has none."""
    encoding = encoding or _wide_encoding(source.head(4096))
    report.facts["encoding"] = encoding or "utf-8"
    rest = b""
    for count, chunk in enumerate(_transcoded(source, encoding) if encoding else source.chunks()):
        if not count and len(_CONTROL.findall(start := chunk[:4096].rstrip(b"\0"))) > len(start) // 50:
            raise InputError(
                f"{source.place} is not text, a workbook or Parquet. Export it as CSV; "
                "a dump of binary messages must be in base64."
            )
        data = rest + chunk
        # A carriage return at the very end may be half of a line end.
        cut = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -2) + 1
        rest = data[cut:]
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(
                f"{source.place} has a line of more than {MAX_LINE_BYTES >> 20} MiB, which is the limit. "
                "Save it with one row or message a line."
            )
        if cut:
            yield _cleaned(data[:cut], report)
    if rest := rest.rstrip(b"\x1a\0"):  # DOS's end mark, and what a power cut leaves
        yield _cleaned(rest, report)


def _wide_encoding(head: bytes) -> str | None:
    if b"\0" not in head.rstrip(b"\0"):
        return None
    import charset_normalizer

    found = charset_normalizer.from_bytes(head, cp_isolation=_WIDE, threshold=1).best()
    return found.encoding.replace("_", "-") if found else None


def _transcoded(source: Source, encoding: str) -> Iterator[bytes]:
    try:
        b"1234".decode(encoding, "ignore")  # refuses codecs that are not for text
        decoder = codecs.getincrementaldecoder(encoding)()
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding: {quoted(encoding)} is not known. Try utf-8, cp1252 or utf-16."
        ) from None
    try:
        for chunk in source.chunks():
            yield decoder.decode(chunk).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError:
        raise InputError(
            f"{source.place} is not {encoding} text, or is cut short. Name its encoding with --encoding."
        ) from None


def _cleaned(data: bytes, report: ReadReport) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n")
        if b"\r" in data:  # doubled by a second conversion, or alone as on an old Mac
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data.isascii():
        return data
    data = data.replace(codecs.BOM_UTF8, b"")  # joined files have one in the middle too
    try:
        data.decode()
    except UnicodeDecodeError:
        report.facts["encoding"] = "cp1252 (if names look wrong, pass --encoding)"
        return b"\n".join(_as_utf8(line, report) for line in data.split(b"\n"))
    return data


def _as_utf8(line: bytes, report: ReadReport) -> bytes:
    """What is not UTF-8 is cp1252.

    Detectors go by the language, and a table has too few words. Of 100 tables in cp1252, charset-normalizer
    read 17 rightly and chardet 13. Held to these two encodings, the former misread 38 of 500 in UTF-8.
    """
    try:
        line.decode()
    except UnicodeDecodeError:
        # Western words have few accents in a row; other scripts, read as cp1252, have nothing else.
        if run := re.search(rb"[\x80-\xff]{4,}", line):
            shown = quoted(run[0].decode("cp1252", "replace"))
            report.warn(
                f"read as cp1252, which gives {shown}. Name the right one with --encoding.", "encoding"
            )
        return line.decode("cp1252", "backslashreplace").encode()
    return line
