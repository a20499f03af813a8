"""A model as bytes: a line that names the format and its version, a SHA-256, then zlib of MessagePack."""

import hashlib
import pkgutil
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import msgspec
from isal import isal_zlib  # zlib's format, written seven times as fast

from shiftwatch.detectors.arrays import Array, StoredArray
from shiftwatch.detectors.errors import InputError
from shiftwatch.detectors.model.assets import Assets
from shiftwatch.detectors.model.model import Model, with_fit
from shiftwatch.detectors.model.policy import AssetPolicy
from shiftwatch.detectors.model.profile import Profile
from shiftwatch.detectors.model.stored import ID_DIGITS, PLAIN, StoredModel, body_of, loaded_fields

VERSION = 3
# By version: the step from a StoredModel of that version to one of the next.
MIGRATIONS = {
    1: "shiftwatch.detectors.migrations.model_1_to_2:to_version_2",
    2: "shiftwatch.detectors.migrations.model_2_to_3:to_version_3",
}
SCHEMES = {
    "paper": "shiftwatch.detectors.paper.scheme:PaperScheme",
    "plant": "shiftwatch.detectors.plant.scheme:PlantScheme",
}
RULES = {
    "soft": "shiftwatch.detectors.rules.soft:Soft",
    "top": "shiftwatch.detectors.rules.top:Top",
    "chan": "shiftwatch.detectors.rules.chan:Chan",
}
_HEADER = re.compile(rb"shiftwatch model (\d{1,9})\n")
_MAX_UNPACKED_BYTES = 8 << 30
_STEP_BYTES = 1 << 16


def decode_file(data: bytes, place: str) -> Model:
    """As `decode_model`, but the model is written again as these very bytes, and so keeps its id."""
    model = decode_model(data, place)
    vars(model)["file"] = data
    return model


def encode_model(model: Model) -> bytes:
    if "file" in vars(model):
        return bytes(vars(model)["file"])
    packed = isal_zlib.compress(body_of(model), 1)
    return b"shiftwatch model %d\n" % VERSION + hashlib.sha256(packed).digest() + packed


def version_of(model: Model) -> int:
    """Of the file that it was read from, or will be written to."""
    header = _HEADER.match(vars(model).get("file", b""))
    return int(header[1]) if header else VERSION


def in_memory(pieces: Iterable[bytes]) -> memoryview:
    whole = bytearray()
    for piece in pieces:
        whole += piece
    return memoryview(whole)


def decode_model(
    data: bytes | bytearray,
    place: str,
    load: Callable[[StoredArray], Array] = StoredArray.load,
    join: Callable[[Iterable[bytes]], memoryview] = in_memory,
) -> Model:
    """Read a model of any version, as one of today's. `place` says in errors where the bytes came from.

    `join` holds the unpacked file while it is read, and `load` each of its arrays from then on.
    """

    def loaded(fields: dict[str, Any]) -> dict[str, Any]:
        return loaded_fields(fields, load)

    header = _HEADER.match(data)
    if header is None:
        cause = "is not a shiftwatch model" if data else "is empty"
        raise InputError(f"{place} {cause}. Make a model with `shiftwatch fit RECORDING -o MODEL`.")
    version = int(header[1])
    if version > VERSION:
        raise InputError(
            f"{place} is a model of format version {version}, and this shiftwatch reads up to "
            f"version {VERSION}. Upgrade shiftwatch."
        )
    digest, packed = data[header.end() : header.end() + 32], memoryview(data)[header.end() + 32 :]
    cure = "Copy it again from its source, or run `shiftwatch fit` again."
    if hashlib.sha256(packed).digest() != digest:
        raise InputError(f"{place} is corrupt: its checksum does not match. {cure}")
    # What was migrated is written again as it was read, since its id is a digest of that.
    kept = {"file": bytes(data)} if version < VERSION else {}
    try:
        pieces = _Unpacked(packed)
        body, model_id = join(pieces), pieces.id
        del data, header, packed, pieces  # a million sensors' worth, if the caller has let go of it too
        stored = msgspec.msgpack.decode(body, type=StoredModel)
        for earlier in range(version, VERSION):
            stored = pkgutil.resolve_name(MIGRATIONS[earlier])(stored)
        if stored.assets is None:
            raise ValueError("it has no assets")
        stored.treatments = tuple(map(sys.intern, stored.treatments))
        model = Model(
            **{name: getattr(stored, name) for name in PLAIN},
            scheme=pkgutil.resolve_name(SCHEMES[stored.scheme])(**loaded(stored.scheme_fields)),
            rule=pkgutil.resolve_name(RULES[stored.rule])(**loaded(stored.rule_fields)),
            profile=Profile(**loaded(stored.profile)),
            policy=AssetPolicy(**loaded(stored.asset_policy)),
            assets=Assets(**loaded(msgspec.structs.asdict(stored.assets))),
        )
    except (isal_zlib.error, ValueError, TypeError, LookupError) as error:  # type: ignore[misc]
        raise InputError(f"{place} is not a model that this shiftwatch can use ({error}). {cure}") from None
    vars(model).update(kept, id=with_fit(model.fit, model_id))
    return model


class _Unpacked:
    """In pieces, since zlib would otherwise hold the whole twice. `id` is known once all have been read."""

    def __init__(self, packed: memoryview) -> None:
        self.id, self._packed = "", packed

    def __iter__(self) -> Iterator[bytes]:
        unpacker, digest, size = isal_zlib.decompressobj(), hashlib.sha256(), 0
        for start in range(0, len(self._packed), _STEP_BYTES):
            piece = unpacker.decompress(self._packed[start : start + _STEP_BYTES])
            if (size := size + len(piece)) > _MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to over {_MAX_UNPACKED_BYTES >> 30} GiB")
            digest.update(piece)
            yield piece
        self.id = digest.hexdigest()[:ID_DIGITS]
