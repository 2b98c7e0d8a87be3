"""An oxidation ditch: a loop of mixed cells, of which only the first few are aerated."""

from dataclasses import dataclass
from statistics import fmean

from simulators.tank import Tank, TankSpec

CELLS = 20


@dataclass(frozen=True)
class DitchSpec:
    lap_s: float
    aerated_share: float
    probe_at: float  # as a share of the way round


class Ditch(Tank):
    """The truth is the mean over the loop."""

    def __init__(self, spec: TankSpec, ditch: DitchSpec, seed: int = 0) -> None:
        self._ditch = ditch
        self._cells_mg_l = [spec.initial_do_mg_l] * CELLS
        super().__init__(spec, seed)

    @property
    def uptake_mg_l_h(self) -> float:
        return fmean(map(self._uptake_mg_l_h, self._cells_mg_l))

    @property
    def _at_probe_mg_l(self) -> float:
        return self._cells_mg_l[int(self._ditch.probe_at * CELLS)]

    def _react(self, step_s: float) -> None:
        cells, aerated = self._cells_mg_l, round(self._ditch.aerated_share * CELLS)

        def slope_mg_l_s(index: int) -> float:
            more_air = CELLS / aerated * (index < aerated) - 1  # than the mean
            carried = (cells[index - 1] - cells[index]) * CELLS / self._ditch.lap_s
            transfer = more_air * self._transfer_mg_l_h(cells[index]) / 3600
            return self._slope_mg_l_s(cells[index]) + transfer + carried

        self._cells_mg_l = [max(cells[n] + step_s * slope_mg_l_s(n), 0.0) for n in range(CELLS)]
        self.do_mg_l = fmean(self._cells_mg_l)
