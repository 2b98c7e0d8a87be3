"""Every figure that a report or calculation can give: its JSON key, its label and its unit."""

import math
from typing import NamedTuple

from daq.science.figures import UNITS


class Term(NamedTuple):
    label: str
    unit: str = ""  # metric, as in JSON
    kind: str = ""  # the estimate's figure whose limits grade it, if that is not its own key


_FACTS = {
    # What a row is about
    "source": Term("Source"),
    "started": Term("Started (UTC)"),
    "run": Term("Run"),
    "probe": Term("Probe"),
    "position": Term("Position"),
    "dose": Term("Dose"),
    "method": Term("Method"),
    "model": Term("Model"),
    "water": Term("Water"),
    "role": Term("Role"),
    "runs": Term("Runs"),
    "n": Term("Points"),
    "spikes": Term("Spikes cut"),
    "from_s": Term("From", "s"),
    "to_s": Term("To", "s"),
    "days": Term("Days since the first"),
    "duration": Term("Duration", "min"),
    "at": Term("Time (UTC)"),
    "elapsed_s": Term("Elapsed", "s"),
    "text": Term("Entry"),
    "what": Term("What"),
    "reason": Term("Reason"),
    # Instruments, calibrations and data
    "channel": Term("Channel"),
    "profile": Term("Profile"),
    "readings": Term("Readings with a value"),
    "uncertain": Term("Uncertain"),
    "bad": Term("Bad"),
    "time_constant_s": Term("Time constant", "s"),
    "time": Term("Made (UTC)"),
    "gain": Term("Gain"),
    "offset": Term("Offset"),
    "note": Term("Note"),
    "sha256": Term("SHA-256"),
    "session_name": Term("Name"),
    "serial_number": Term("Serial number"),
    "reference": Term("Reference value"),
    "raw": Term("Read as"),
    "unit": Term("Unit"),
    "earlier_point": Term("Earlier point kept"),
}
FIGURES = {
    # Conditions
    "theta": Term("θ"),
    "volume": Term("Volume", "m3"),
    "diffuser_depth": Term("Diffuser depth", "m"),
    "temperature": Term("Water temperature", "degC"),
    "pressure": Term("Barometric pressure", "kPa"),
    "air_flow": Term("Air flow", "Nm3/h"),
    "gas_flow": Term("Gas flow", "Nm3/h"),
    "power": Term("Power", "kW"),
    "inflow": Term("Inflow", "m3/d"),
    "inflow_do": Term("Inflow DO", "mg/L"),
    "salinity": Term("Salinity", "g/kg"),
    "tds": Term("Dissolved solids", "mg/L"),
    "do": Term("DO", "mg/L"),
    "do_saturation": Term("DO", "%"),
    # Curves
    "k": Term("Rate K", "1/h", kind="kla"),
    "c_r": Term("Plateau DO", UNITS["c_r"]),
    "c0": Term("C0", "mg/L"),
    "rmse": Term("RMS residual", "mg/L"),
    "probe_time_constant": Term("Probe time constant", UNITS["probe_time_constant"]),
    "r_squared": Term("r²"),
    "kla": Term("KLa", UNITS["kla"]),
    "kla_standard": Term("KLa, standard fit", "1/h", kind="kla"),
    "kla_lag_corrected": Term("KLa, lag-corrected", "1/h", kind="kla"),
    "kla_log_deficit": Term("KLa, log-deficit", "1/h", kind="kla"),
    "c_inf": Term("C*∞", UNITS["c_inf"]),
    "c_inf_standard": Term("C*∞, standard fit", "mg/L", kind="c_inf"),
    "c_inf_lag_corrected": Term("C*∞, lag-corrected", "mg/L", kind="c_inf"),
    # Standard conditions
    "kla20": Term("KLa20", UNITS["kla20"]),
    "c_inf_20": Term("C*∞20", UNITS["c_inf_20"]),
    "c_inf_20_mid_depth": Term("C*∞20 by the mid-depth rule", "mg/L"),
    "effective_depth": Term("Effective depth", "m"),
    "sotr": Term("SOTR", UNITS["sotr"]),
    "sotr_standard": Term("SOTR by the standard fit", "kg/h", kind="sotr"),
    "sotr_lag_corrected": Term("SOTR by the lag-corrected fit", "kg/h", kind="sotr"),
    "sotr_log_deficit": Term("SOTR by the log-deficit fit", "kg/h", kind="sotr"),
    "sotr_mid_depth": Term("SOTR by the mid-depth rule (EN, DWA)", "kg/h", kind="sotr"),
    "sotr_1000_tds": Term("SOTR at 1000 mg/L of dissolved solids", "kg/h", kind="sotr"),
    "kla20_1000_tds": Term("KLa20 at 1000 mg/L of dissolved solids", "1/h", kind="kla20"),
    "sote_1000_tds": Term("SOTE at 1000 mg/L of dissolved solids", "%", kind="sote"),
    "sae_1000_tds": Term("SAE at 1000 mg/L of dissolved solids", "kg/kWh", kind="sae"),
    "sote_per_depth": Term("SOTE over the submergence", "%/m", kind="sote"),
    "sote": Term("SOTE", UNITS["sote"]),
    "sae": Term("SAE", UNITS["sae"]),
    "air_flow_exponent": Term("Exponent b in KLa ∝ air flow^b"),
    "specific_kla": Term("Specific KLa20, at 1 Nm³/h", "1/h"),
    # Process water
    "our": Term("OUR", UNITS["our"]),
    "our_asce": Term("OUR from the expected C*∞, by the ASCE model", "mg/L/h", kind="our"),
    "our_lee": Term("OUR from the expected C*∞, by Lee's model", "mg/L/h", kind="our"),
    "sotr_pw": Term("SOTRpw", "kg/h", kind="sotr"),
    "our_standard": Term("OUR by the standard fit and the expected C*∞", "mg/L/h", kind="our"),
    "sotr_pw_standard": Term(
        "SOTRpw by the standard fit and the expected C*∞", "kg/h", kind="sotr"
    ),
    "sote_pw": Term("SOTEpw", "%", kind="sote"),
    "sotr_pw_asce": Term("SOTRpw from the expected C*∞, by the ASCE model", "kg/h", kind="sotr"),
    "sotr_pw_lee": Term("SOTRpw from the expected C*∞, by Lee's model", "kg/h", kind="sotr"),
    "m": Term("Uptake factor m", kind="our"),
    "alpha": Term("α"),
    "alpha_standard": Term("α by the standard fit", kind="alpha"),
    "alpha_steady": Term("α by the steady-state method", kind="alpha"),
    "alpha_prime": Term("α′, without the microbes", kind="alpha"),
    "beta": Term("β", kind="c_inf"),
    "kla_floc": Term("KLa of the floc", "1/h", kind="kla"),
    "floc_resistance": Term("Resistance of the floc", "h", kind="kla"),
    "kla20_clean": Term("KLa20 in clean water", "1/h", kind="kla20"),
    "kla20_wastewater": Term("KLa20 in wastewater", "1/h", kind="kla20"),
    # Off-gas
    "offgas_o2": Term("Off-gas O₂", "%"),
    "analyser_gain": Term("Analyser's gain"),
    "weight": Term("Weight", "%"),
    "ote": Term("OTE", UNITS["ote"]),
    "otr": Term("OTR", UNITS["otr"]),
    "alpha_sote": Term("αSOTE", "%", kind="sote"),
    "alpha_f": Term("αF", kind="alpha"),
    "alpha_f_change": Term("αF against the first session", "%"),
    # Respirometry
    "slope": Term("Fall of DO", "mg/L/h", kind="our"),
    "blank": Term("Blank", "mg/L/h"),
    "dilution": Term("Dilution factor"),
    "critical_do": Term("Critical DO", "mg/L"),
    "sour": Term("SOUR", "mg/g/h", kind="our"),
    "sour_20": Term("SOUR at 20 °C", "mg/g/h", kind="our"),
    "mixing_drop": Term("DO lost in mixing", "mg/L"),
    "baseline": Term("Baseline DO", "mg/L"),
    "rs": Term("Peak Rs", "mg/L/h", kind="our"),
    "rs_curve": Term("Rs", "mg/L/h"),
    "oxygen_consumed": Term("Oxygen consumed", "mg/L", kind="our"),
    "yield": Term("Yield, as oxygen", kind="our"),
    "yield_vss": Term("Yield, as VSS for COD", kind="our"),
    "yield_observed": Term("Observed yield"),
    "bcod": Term("bCOD", "mg/L", kind="our"),
    "rbcod": Term("Readily biodegradable COD", "mg/L", kind="our"),
    "sbcod": Term("Slowly biodegradable COD", "mg/L", kind="our"),
    "nbcod": Term("nbCOD", "mg/L", kind="our"),
    "bcod_removed": Term("bCOD removed", "mg/L"),
    "removal_rate": Term("Removal rate U", "mg/L/h", kind="our"),
    "specific_removal_rate": Term("Specific removal rate q", "1/d", kind="our"),
    "decay": Term("Decay rate Kd", "1/d"),
    # Design
    "saturation": Term("Saturation at the surface", "mg/L"),
    "saturation_lee": Term("Saturation by Lee's law", "mg/L"),
    "c_inf_field": Term("β·C*∞", "mg/L"),
    "c_inf_mid_depth": Term("C*∞ by the mid-depth rule", "mg/L"),
    "tau": Term("τ"),
    "omega": Term("Ω"),
    "sulfite": Term("Sodium sulfite (Na₂SO₃)", "kg"),
    "sulfite_concentration": Term("As a concentration", "mg/L"),
    "tds_added": Term("Dissolved solids added", "mg/L"),
    "otr_f": Term("OTRf by the ASCE model", "kg/h"),
    "otr_f_lee": Term("OTRf by Lee's model", "kg/h"),
    "field_ratio": Term("OTRf / SOTR"),
    "kla0": Term("Baseline KLa0", "1/h"),
    "factor_n": Term("Calibration factor n"),
    "factor_m": Term("Calibration factor m"),
    "equilibrium_height": Term("Equilibrium height Ze", "m"),
    "gas_velocity": Term("Gas velocity Ug", "m/s"),
    "depletion": Term("Gas depletion x", "s/m"),
    "kla_predicted": Term("Predicted KLa", "1/h"),
    "c_inf_predicted": Term("Predicted C*∞", "mg/L"),
    "sotr_predicted": Term("Predicted SOTR", "kg/h"),
    "sote_predicted": Term("Predicted SOTE", "%"),
    "sludge_production": Term("Sludge production Px", "kg/d"),
    "aor": Term("AOR", "kg/h"),
    "sor": Term("SOR", "kg/h"),
    "aor_sor": Term("AOR / SOR"),
    "oxygen_supplied": Term("Oxygen supplied", "kg/h"),
    "ote_f": Term("OTEf", "%"),
    "fouling_factor": Term("Fouling factor F"),
    "energy_saving": Term("Energy saving", "%"),
    "air_flow_needed": Term("Air flow that sound diffusers would need", "Nm3/h"),
}
TERMS = _FACTS | FIGURES
_SIGNED = {"alpha_f_change", "energy_saving", "effective_depth"}
# By kind. No aerator reaches half of this SAE, or half of this α.
_MOST = {"sote": 100.0, "ote": 100.0, "sae": 20.0, "alpha": 5.0}


def kind_of(key: str) -> str:
    return TERMS[key].kind or key


def possible(key: str) -> tuple[float, float]:
    """The range outside which a figure can only come from a mistake."""
    return -math.inf if key in _SIGNED else 0.0, _MOST.get(kind_of(key), math.inf)
