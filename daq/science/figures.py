"""The figures that an estimate may hold, and the unit of each."""

UNITS = {
    "kla": "1/h",
    "c_inf": "mg/L",
    "our": "mg/L/h",
    "c_r": "mg/L",
    "kla20": "1/h",
    "c_inf_20": "mg/L",
    "otr": "kg/h",
    "ote": "%",
    "sotr": "kg/h",
    "sote": "%",
    "sae": "kg/kWh",
    "alpha": "1",
}
