"""Which of a file's series are the tank's, and what each one's channel is called."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from daq.config.channels import AT_SEA_LEVEL
from daq.recordings.files.common import Notes, quoted
from daq.recordings.files.headings.meaning import Doubt, ReferredTo
from daq.recordings.files.series import copies
from daq.recordings.files.series.actual_air import with_normal_air_flow
from daq.recordings.files.series.column import ColumnSeries, screened
from daq.tank.readings import ONE_ONLY
from drivers.reading import Channel, Quantity

_BAROMETER_KPA = (90, 106.5)  # for a pressure that does not say what it is of
_SAME_WATER_C = 3
# A column that peaks in one of these ranges, in the channel's unit, is likely in another unit.
_ODD_PEAKS = {
    Quantity.DO: (25, np.inf, "more than air can dissolve; if it is per cent, give --column"),
    Quantity.DO_SATURATION: (0, 1.5, "so it may be a fraction and not per cent"),
    Quantity.OFFGAS_O2: (0, 1, "so it may be a fraction and not per cent"),
    Quantity.TEMPERATURE: (50, np.inf, "which is hot for a tank; if it is degF, give --column"),
}
_AIR_LINE = {Quantity.AIR_PRESSURE, Quantity.AIR_TEMPERATURE}
UNKNOWN = Doubt("its heading does not give a known quantity and unit")
_DEVICES = {
    Quantity.TEMPERATURE: "water",
    Quantity.SALINITY: "water",
    Quantity.PRESSURE: "barometer",
    Quantity.POWER: "blower",
}


class LeftOut(NamedTuple):
    column: str
    quantity: Quantity | None
    doubt: Doubt
    is_needless: bool = False  # so it gets no note: another column gives the same, or it is no use


class ColumnSelection:
    def __init__(self, found: list[ColumnSeries], notes: Notes) -> None:
        self.left_out = [_unknown(series) for series in found if not series.meaning.quantity]
        self._kept = [series for series in found if series.meaning.quantity]

        self._drop(self._unchosen, is_needless=True)
        self._drop(lambda series: series.meaning.doubt)
        self._drop(_emptiness)
        self._drop(self._strangeness)
        self._kept = [screened(series, notes) for series in self._kept]
        self._drop(_emptiness)
        self._drop(_not_barometric)
        self._drop(self._vagueness)
        self._drop_copies(copies.worked_out)
        self._drop_copies(copies.change_of_unit)
        self._drop_copies(copies.second_form, is_needless=True)
        self._drop_copies(copies.same_noise)
        self._drop(self._rivalry)
        is_at_line = any(series.meaning.basis is ReferredTo.LINE for series in self._kept)
        self._kept = with_normal_air_flow(self._kept, notes)
        self._drop(_of_the_air_line, is_needless=is_at_line)

        for series in self._kept:
            if series.meaning.is_guess:
                what = "DO" if series.meaning.is_do else "the barometric pressure"
                notes.add(f"column {quoted(series.heading)} is taken to be {what}")
            _note_odd_size(series, notes)
        self.series = dict(zip(_channels(self._kept), self._kept, strict=True))

    def _drop(self, why: Callable[[ColumnSeries], Doubt | None], is_needless: bool = False) -> None:
        judged = [(series, why(series)) for series in self._kept]
        self._kept = [series for series, doubt in judged if doubt is None]
        self.left_out += [
            LeftOut(series.heading, _kind(series), doubt, is_needless)
            for series, doubt in judged
            if doubt
        ]

    def _drop_copies(
        self,
        why: Callable[[ColumnSeries, list[ColumnSeries]], Doubt | None],
        is_needless: bool = False,
    ) -> None:
        probes = [probe for probe in self._foreign(Quantity.DO) if not probe.meaning.is_chosen]
        judged = {id(probe): why(probe, probes) for probe in probes}
        self._drop(lambda series: judged.get(id(series)), is_needless)

    def _foreign(self, quantity: Quantity) -> list[ColumnSeries]:
        return [s for s in self._kept if _kind(s) is quantity and not s.meaning.channel]

    def _unchosen(self, series: ColumnSeries) -> Doubt | None:
        is_named = any(s.meaning.is_chosen and _kind(s) is _kind(series) for s in self._kept)
        return Doubt("--column names others") if is_named and not series.meaning.is_chosen else None

    def _vagueness(self, series: ColumnSeries) -> Doubt | None:
        if series.meaning.is_guess and any(
            _kind(other) is _kind(series) and not other.meaning.is_guess for other in self._kept
        ):
            return Doubt("another column has a clearer heading for the same quantity")
        return None

    def _strangeness(self, series: ColumnSeries) -> Doubt | None:
        if not series.meaning.strange:
            return None
        probes = {word for probe in self._foreign(Quantity.DO) for word in probe.meaning.label}
        strange = [word for word in series.meaning.strange if word not in probes]
        return Doubt(f'with "{strange[0]}", it may not be the tank\'s', "") if strange else None

    def _rivalry(self, series: ColumnSeries) -> Doubt | None:
        if series.meaning.channel or series.meaning.is_chosen or series.meaning.is_do:
            return None
        rivals = self._foreign(_kind(series))
        if len(rivals) > 1 and _kind(series) in ONE_ONLY | _AIR_LINE:
            return Doubt("several columns could be the tank's", "")
        if _kind(series) is Quantity.TEMPERATURE:
            probes, namesakes = (
                sum(other.meaning.label == series.meaning.label for other in others)
                for others in (self._foreign(Quantity.DO), rivals)
            )
            spread = np.ptp([rival.typical for rival in rivals])
            if spread > _SAME_WATER_C and namesakes > probes:  # so it is no probe's own
                return Doubt("it disagrees with another temperature, so may not be the water's", "")
        return None


def _kind(series: ColumnSeries) -> Quantity:
    assert series.meaning.kind
    return series.meaning.kind


def _unknown(series: ColumnSeries) -> LeftOut:
    return LeftOut(series.heading, None, UNKNOWN, is_needless=True)


def _of_the_air_line(series: ColumnSeries) -> Doubt | None:
    if _kind(series) not in _AIR_LINE or series.meaning.channel:
        return None
    if series.meaning.is_chosen and series.meaning.basis is None:
        return None
    return Doubt('it is the air\'s, and serves only to correct an air flow that is "at line"')


def _note_odd_size(series: ColumnSeries, notes: Notes) -> None:
    if series.meaning.channel or series.meaning.quantity not in _ODD_PEAKS:
        return
    low, high, why = _ODD_PEAKS[series.meaning.quantity]
    gain, offset = series.scale
    peak = series.values[np.isfinite(series.values)].max()
    if low < peak * gain + offset <= high:
        size = f"{peak:g} {series.meaning.unit}"
        notes.add(f"the highest value in column {quoted(series.heading)} is {size}, {why}")


def _emptiness(series: ColumnSeries) -> Doubt | None:
    if series.meaning.channel or np.isfinite(series.values).any():
        return None
    if series.first_unreadable:
        return Doubt(f"it has no usable values, only such as {series.first_unreadable}")
    if series.values.size:
        return Doubt("its values are all marked bad, or cannot be real")
    return Doubt("it has no values")


def _not_barometric(series: ColumnSeries) -> Doubt | None:
    if _kind(series) is not Quantity.PRESSURE or not series.meaning.is_guess:
        return None
    kpa = series.values[np.isfinite(series.values)] * series.scale[0]
    is_weather = _BAROMETER_KPA[0] < kpa.min() and kpa.max() < _BAROMETER_KPA[1]
    days = np.ptp(series.times_s) / 86400
    if is_weather and np.ptp(kpa) < 1 + 3 * days:
        return None
    return Doubt("neither its heading nor its values suggest a barometer", "")


def _channels(kept: list[ColumnSeries]) -> list[Channel]:
    """Names come from the headings, so that they do not change when columns are moved."""
    probes = [series.meaning.label for series in kept if series.meaning.is_do]
    kinds = Counter(map(_kind, kept))
    channels: list[Channel] = []
    for series in kept:
        quantity, label = series.meaning.quantity, series.meaning.label
        assert quantity
        if series.meaning.is_do or (quantity is Quantity.TEMPERATURE and label in probes):
            is_wordy = len(probes) == 1 and len("".join(label)) > 6
            device = _device("do", () if is_wordy else label)
        else:
            stem = _DEVICES.get(quantity, quantity.partition("_")[0])
            device = _device(stem, (stem, *label) if kinds[quantity] > 1 else ())
        name = AT_SEA_LEVEL if series.meaning.basis is ReferredTo.SEA_LEVEL else quantity.value
        channels.append(series.meaning.channel or Channel(device, name, quantity, quantity.unit))

    repeats = Counter((channel.device, channel.quantity) for channel in channels)
    taken = set(repeats)
    for index, channel in enumerate(channels):
        if kept[index].meaning.channel and channels.count(channel) == 1:
            continue  # an export's own name; its device may have several channels of one quantity
        number, numbered = 0, channel
        while (
            repeats[channel.device, channel.quantity] > 1
            and (numbered.device, channel.quantity) in taken
        ):
            number += 1
            device = _device(channel.device + "-" * channel.device[-1].isdigit(), (str(number),))
            numbered = Channel(device, channel.name, channel.quantity, channel.unit)
        taken.add((numbered.device, channel.quantity))
        channels[index] = numbered
    return channels


def _device(stem: str, label: tuple[str, ...]) -> str:
    name = ""
    for word in label:
        name += word if not name or (word.isdigit() and not name[-1].isdigit()) else f"-{word}"
    return (name if name[:1].isalpha() else stem + name)[:40]
