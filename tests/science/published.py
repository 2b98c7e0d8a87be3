"""Two curves from the literature, as tabulated by J. Lee (2025)."""

import numpy as np

from daq.science.regression import Series

# ASCE/EWRI 18-18, Haverstraw run 8, probe 2: mg/L after a dose of peroxide.
_MINUTES = [*range(4, 28, 2), *range(28, 57, 4)]
_DO = "12.176 11.008 10.144 9.104 8.32 7.792 7.072 6.624 6.24 5.76 5.52 5.248 4.96 4.56 4.256"
_TAIL = "3.952 3.872 3.84 3.776 3.68"
HAVERSTRAW = Series(60.0 * np.array(_MINUTES), np.array(f"{_DO} {_TAIL}".split(), dtype=float))
HAVERSTRAW_TANK = {
    "name": "haverstraw",
    "volume": "783 m3",
    "water": "process",
    "temperature": "20 degC",
    "c_inf_20": "9.09 mg/L",
    "beta": 0.99,
    "inflow": "9727 m3/d",
    "inflow_do": "2.3 mg/L",
}

# Garcia-Ochoa and others (2010): per cent of saturation in a fermenter.
GARCIA_OCHOA = Series(np.array([330.0, 420, 480, 630, 900]), np.array([15.0, 30, 40, 50, 57]))
