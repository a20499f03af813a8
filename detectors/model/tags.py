"""What the tags of a series say, in a name such as `pump.flow{host=edge1,line=line2,machine=P07}`.

Some name a place, some hold a path of places, some tell which collector sent it, and some what is measured.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

_MACHINES = ("line", "cell", "station", "asset", "equipment", "machine")
# Outermost first. This settles the order where the data cannot, as when each line has a pump 1.
_PLACES = (
    *("enterprise", "company", "region", "site", "plant", "factory", "location", "building", "floor", "area"),
    *("zone", "hall", "room", *_MACHINES, "device", "component"),
)
_PATHS = ("topic", "path", "id", "node", "tag", "item", "address")
_COLLECTORS = ("host", "hostname", "instance", "agent_host")
_OF_NO_ASSET = (
    "unit",
    "units",
    "unit_of_measurement",
    "quality",
    "job",
    "le",
    "quantile",
    "datatype",
    "type",
)
_SERIES = re.compile(r"([^{]*)\{([^=]+=.*)\}", re.DOTALL)
_NEXT_TAG = re.compile(r",(?=[\w .-]+=)")
_NODE_ID = re.compile(r"^(?:nsu?=[^;]*;)?s=")
_LEVEL = re.compile(r"[./\\]")
_CONTAINER = re.compile(r"[0-9a-f]{12}")


class TaggedName(NamedTuple):
    measured: str  # the measurement and the field
    tags: dict[str, str]


def series_of(name: str) -> TaggedName:
    if not (found := name.endswith("}") and _SERIES.fullmatch(name)):
        return TaggedName(name, {})
    pairs = (tag.partition("=") for tag in _NEXT_TAG.split(found[2]))
    return TaggedName(found[1], {key: value for key, _, value in pairs})


def asset_tags(series: Sequence[TaggedName]) -> list[str]:
    """The tags that make assets, outermost first. Of two that nest, the one with fewer values is outside."""
    values: dict[str, dict[int, str]] = defaultdict(dict)
    for at, (_, tags) in enumerate(series):
        for key, value in tags.items():
            values[key][at] = value
    counts = {key: len(set(own.values())) for key, own in values.items()}

    def holds(outer: str, inner: str) -> bool:
        pairs = {(value, values[outer][at]) for at, value in values[inner].items() if at in values[outer]}
        return len(pairs) == len(dict(pairs)) > len({value for _, value in pairs})

    places = sorted(
        (key for key in values if _word(key) in _PLACES), key=lambda k: (_PLACES.index(_word(k)), k)
    )
    paths = sorted(key for key, own in values.items() if any(_is_path(key, v) for v in set(own.values())))
    # A host is an asset itself if nothing else says where a series is, or tells two apart.
    unhosted = {(measured, *_less_collector(tags)) for measured, tags in series} if places or paths else ()
    left_out = (*_OF_NO_ASSET, *(_COLLECTORS if len(unhosted) == len(series) else ()))
    others = (k for k in values if k not in (*places, *paths) and k.lower() not in left_out and counts[k] > 1)
    order: list[str] = []
    for key in (*places, *paths, *sorted(others, key=lambda k: (k.lower() not in _COLLECTORS, counts[k], k))):
        order.insert(next((at for at, inner in enumerate(order) if holds(key, inner)), len(order)), key)
    return order


def home_of(series: TaggedName, tags: Sequence[str]) -> tuple[str, int]:
    """The asset that these tags give, and how many of its levels are surely more than a sensor's name."""
    levels, sure = list[str](), 0
    for key in tags:
        if value := series.tags.get(key):
            levels += _levels_of_tag(key, value)
            sure = len(levels) if _word(key) in _PLACES else sure
    return ".".join(levels), sure


def short_name(name: str) -> str:
    """For people: `line2.P07.pump.flow`. It leaves out the collector, so two sensors may share one."""
    measured, tags = series_of(name)
    if not _says_where(tags):
        return name
    kept = [key for key in tags if key.lower() not in (*_COLLECTORS, *_OF_NO_ASSET)]
    kept.sort(key=lambda key: _PLACES.index(_word(key)) if _word(key) in _PLACES else len(_PLACES))
    levels = home_of(TaggedName(measured, tags), kept)[0].split(".")
    own = measured.split(".")
    if any(_is_path(key, tags[key]) for key in kept):
        own = [word for word in own[-1:] if word != "value" and word not in levels]
    return ".".join(levels + own)


def without_collector(name: str) -> str | None:
    """What stays of a name when its collector moves. None if its host may be what is measured."""
    measured, tags = series_of(name)
    hosts = [value for key, value in tags.items() if key.lower() in _COLLECTORS]
    if not hosts or not (_says_where(tags) or all(map(_CONTAINER.fullmatch, hosts))):
        return None
    return repr((measured, _less_collector(tags)))


def _less_collector(tags: Mapping[str, str]) -> list[tuple[str, str]]:
    return [tag for tag in tags.items() if tag[0].lower() not in _COLLECTORS]


def _says_where(tags: Mapping[str, str]) -> bool:
    # Servers have a site too, and a `device` that is a disk, and a `path` where that is mounted.
    return any(
        _word(key) in _MACHINES or (_is_path(key, value) and not value.startswith("/"))
        for key, value in tags.items()
    )


@lru_cache(maxsize=1_024)
def _word(key: str) -> str:
    """`machine` for `Machine_ID`."""
    return key.lower().removesuffix("name").removesuffix("id").rstrip("_- ") or key.lower()


@lru_cache(maxsize=1_024)  # neighbours mostly share their tags
def _levels_of_tag(key: str, value: str) -> tuple[str, ...]:
    return tuple(_levels(value)) if _is_path(key, value) else (_LEVEL.sub("_", value),)


def _is_path(key: str, value: str) -> bool:
    return _word(key) in _PATHS and len(_levels(value)) > 1


def _levels(path: str) -> list[str]:
    path = _NODE_ID.sub("", path)
    levels = path.split("/") if "/" in path else _LEVEL.split(path)
    return [_LEVEL.sub("_", level).strip('"') for level in levels if level]
