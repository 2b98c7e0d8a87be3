"""The sessions of one guided test, which restarts have parted, as one recording."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from daq.core.session import Item, Mark, Recording, Timeline
from drivers.reading import Quantity

_LEAST_GAP_S = 60.0  # where the clock cannot say how long the daemon was stopped


def joined(parts: Sequence[Recording]) -> Recording:
    """Elapsed time runs on from the first. No run spans a seam: the guide leaves such a one out."""
    offsets_s = [0.0]
    for before, part in pairwise(parts):
        end_s = before.span_s[1]
        gap_s = (part.timeline.unix_s(0.0) or 0.0) - (before.timeline.unix_s(end_s) or 0.0)
        offsets_s.append(round(offsets_s[-1] + end_s + max(gap_s, _LEAST_GAP_S), 3))
    placed = list(zip(offsets_s, parts, strict=True))
    channels = tuple(dict.fromkeys(channel for part in parts for channel in part.channels))
    has_analyser = any(channel.quantity is Quantity.OFFGAS_O2 for channel in channels)

    def items() -> Iterator[Item]:
        for offset_s, part in placed:
            if offset_s and has_analyser:
                yield Mark(offset_s, "moving")  # nothing says what it draws until the next mark
            for item in part.items():
                yield item._replace(elapsed_s=round(item.elapsed_s + offset_s, 3))

    return replace(
        parts[0],
        name="sessions " + ", ".join(part.name.removeprefix("session ") for part in parts),
        channels=channels,
        session=None,
        timeline=Timeline(
            (offset_s + at_s, unix_s)
            for offset_s, part in placed
            for at_s, unix_s in part.timeline.anchors
        ),
        span_s=(parts[0].span_s[0], offsets_s[-1] + parts[-1].span_s[1]),
        items=items,
        calibrations=tuple(
            record | {"from_s": record["from_s"] + offset_s}
            for offset_s, part in placed
            for record in part.calibrations
        ),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        corrections=tuple(
            each._replace(what=f"{each.what}, in {part.name}")
            for part in parts
            for each in part.corrections
        ),
    )
