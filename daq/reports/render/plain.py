"""Messages in a client's words: with no config key, no option, and no advice on using oxydaq.

The terminal and JSON keep each message as it was written.
"""

import re

from daq.config.report import ReportConfig
from daq.config.tank import EstimatorConfig, OffgasConfig, TankConfig
from daq.display.labels import TERMS

_NAMES = {
    "tds": "dissolved solids",
    "cod": "COD",
    "vss": "volatile solids",
    "yield": "yield",
    "kla": "KLa",
    "clean_kla20": "clean-water KLa20",
    "clean_sote": "clean-water SOTE",
    "clean_air_flow": "air flow of the clean-water test",
    "c_inf_20_uncertainty": "uncertainty of C*∞20",
    "cod_standard": "COD of the standard",
    "sample_do": "DO of the sample",
    "o2_uncertainty": "uncertainty of the analyser",
}
_TABLES = (TankConfig, EstimatorConfig, OffgasConfig, ReportConfig)
_KEYS = {key for table in _TABLES for key in table.known_keys()} | TERMS.keys() | _NAMES.keys()
# A name of the user's, such as run_2.csv or air_flow.csv, is not a key.
_KEY = rf"(?<![\w./-])(?:{'|'.join(key for key in _KEYS if '_' in key)})(?![\w/-]|\.\w)"
_OPTION = r"(?<!\S)--[a-z][a-z-]*"
_HEADING = r"\[\[?(?:tank|report|estimator|offgas|device)[a-z.]*\]\]?"
_ADVICE = re.compile(
    rf"^(?:set|give|use|add|choose|try|mark|see|check|stay|raise)\b|^{_OPTION}|`"
    rf"|\b(?:give|set|use|with|in) (?:{_OPTION}|{_KEY})|\b(?:set|give) \w+ (?:in|under) "
    r"|\bmark \"|\bis marked as\b|\bsetting it\b|, give \d+$"
)
_PHRASES = (
    (rf"(?:the config's|a config's) {_HEADING}", "the stated conditions"),
    (rf"there is no {_HEADING} table", "the tank is not described"),
    (rf",? (?:under|in) {_HEADING}(?: or {_HEADING})?", ""),
    (r"--column says to ignore it", "the tester chose to ignore it"),
    (rf"the ({_OPTION}) given", r"the stated \1"),
    (r"\bconfigured tds\b", "stated dissolved solids"),
    (r"\bconfigured\b", "stated"),
    (r"\b(is|are) (not )?set\b(?=[,;.]|$)", r"\1 \2stated"),
    (r"(?<!\S)config(?![\w-]|\.\w)", "set-up"),
    (r"\bunder asce\b", "under the ASCE model"),
    (r"\bunder lee\b", "under Lee's model"),
    (r"\bwith asce\b", "with the ASCE model"),
    (r"\bwith lee\b", "with Lee's model"),
    (r"\blive estimator\b", "estimator"),
    (r"\bneeds\b", "requires"),
)


def plain(text: str) -> str:
    text = re.sub(r" \(([^()]*)\)", lambda aside: "" if _is_advice(aside[1]) else aside[0], text)
    text = " ".join(map(_without_advice, re.split(r"(?<=\.) (?=[A-Z])", text)))
    for pattern, words in _PHRASES:
        text = re.sub(pattern, words, text)
    return re.sub(f"{_OPTION}|{_KEY}", lambda key: name_of(key[0]), text)


def name_of(key: str) -> str:
    """A config key, an option or a figure's key, as it is said within a sentence."""
    key = key.removeprefix("--").replace("-", "_")
    if key in _NAMES:
        return _NAMES[key]
    label = TERMS[key].label if key in TERMS else key.replace("_", " ")
    return label[0].lower() + label[1:] if re.match(r"[A-Z][a-z]{2}", label) else label


def _without_advice(sentence: str) -> str:
    """What is wrong comes first in a message, and advice follows a colon or a semicolon."""
    kept, *rest = re.split(r"([;:] )", sentence.removesuffix("."))
    for joint, clause in zip(rest[::2], rest[1::2], strict=True):
        if not _is_advice(clause):
            kept += joint + clause
    return kept + "." * sentence.endswith(".")


def _is_advice(clause: str) -> bool:
    return _ADVICE.search(clause) is not None
