"""Estimates, packed without loss. This is a stored format: it may grow, never change.

A run of estimates is written as JSON and compressed with zlib, as {"values": [...]}. The first
release also wrote them as columns, which may nest and are still read:

    {"places": 3, "steps": [...]}            floats: each is the running sum of steps / 10**3
    {"keys": [[...], ...], "shape": [...], "fields": {key: column}}
                                             objects: the nth has the keys keys[shape[n]]
"""

import zlib
from collections.abc import Collection, Iterable, Sequence
from itertools import accumulate
from typing import Any

from pydantic_core import from_json, to_json  # the json module needs twice the memory

from daq.core.session import Json
from daq.store.database import Damaged

HEADLINE_FIGURES = ("kla", "c_inf", "our")
HEADLINE_KEYS = ("elapsed_s", "phase", *HEADLINE_FIGURES)
_FIGURE_KEYS = ("value", "low", "high", "status")
_HEAD, _TAIL = b'{"values":[', b"]}"


def pack(estimates: Sequence[Json]) -> bytes:
    return zlib.compress(to_json({"values": estimates}))


def join(singles: Iterable[bytes]) -> bytes:
    """Estimates that were packed one by one, as a block. Streamed as text, to spare memory."""
    stream = zlib.compressobj(zlib.Z_BEST_COMPRESSION)
    parts = [stream.compress(_HEAD)]
    for index, each in enumerate(singles):
        text = decompressed(each).removeprefix(_HEAD).removesuffix(_TAIL)
        parts.append(stream.compress(b"," + text if index else text))
    return b"".join([*parts, stream.compress(_TAIL), stream.flush()])


def unpack(packed: bytes, keys: Collection[str] | None = None) -> list[Json]:
    """Given `keys`, it may save time by leaving the others out."""
    return _values(from_json(decompressed(packed)), keys)


def decompressed(packed: bytes) -> bytes:
    try:
        return zlib.decompress(packed)
    except zlib.error as error:
        raise Damaged(f"stored estimates cannot be unpacked ({error})") from None


def headline(estimate: Json) -> Json:
    """What a chart of the estimates needs."""
    return {
        key: {part: value.get(part) for part in _FIGURE_KEYS} if key in HEADLINE_FIGURES else value
        for key, value in estimate.items()
        if key in HEADLINE_KEYS
    }


def outline(estimates: Sequence[Json]) -> list[Json]:
    """The headlines of the last estimate, and of those where a figure is at an extreme or lost."""
    chosen = {len(estimates) - 1}
    for name in HEADLINE_FIGURES:
        values = [estimate.get(name, {}).get("value") for estimate in estimates]
        known = [value for value in values if value is not None]
        notable = (None, min(known), max(known)) if known else ()
        chosen.update(values.index(value) for value in notable if value in values)
    return [headline(estimates[index]) for index in sorted(chosen)]


def _values(column: Json, wanted: Collection[str] | None = None) -> list[Any]:
    if "steps" in column:
        scale = 10 ** column["places"]
        return [whole / scale for whole in accumulate(column["steps"])]
    if "fields" in column:
        names: Iterable[str] = column["fields"].keys() & (wanted or column["fields"])
        fields = {name: iter(_values(column["fields"][name])) for name in names}
        shapes = [[name for name in keys if name in fields] for keys in column["keys"]]
        return [{name: next(fields[name]) for name in shapes[n]} for n in column["shape"]]
    return list(column["values"])
