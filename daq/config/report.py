"""The [report] table: the job, its guarantees, and the limits of a report's quality checks."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, ValidationInfo, field_validator, model_validator

from daq.config.tank import AirFlow, MgPerL, Percent
from daq.display.labels import FIGURES, possible
from drivers.table import Seconds, Table, given_in, parse_quantity, suggestion
from drivers.units import split

Celsius = Annotated[float, given_in("degC")]
Kilopascals = Annotated[float, given_in("kPa")]
Solids = Annotated[MgPerL, Field(ge=0, le=50_000)]
Line = Annotated[str, Field(max_length=300, coerce_numbers_to_str=True)]
Paragraph = Annotated[str, Field(max_length=10_000)]
Verdict: TypeAlias = Literal["met", "not met", "inconclusive"]

_JOB_KEYS = (
    "number revision client project site operator witness "
    "equipment diffusers power_basis chemicals cobalt notes"
)


class InstrumentRecord(Table):
    name: Line = Field(min_length=1)  # of a device, a probe or a channel
    position: Line = ""
    serial_number: Line = ""
    calibration: Line = ""  # when and how, where the daemon did not record it


class RunRow(Table):
    """A row of the run sheet: which run it is, and what was read by eye during it."""

    run: int | None = Field(None, ge=1)  # as the report numbers it
    file: Line = ""
    # A guided test names its run by a stretch of a session. Later readings do not change that run.
    session: int | None = Field(None, ge=1)
    from_s: Seconds | None = Field(None, alias="from")
    to_s: Seconds | None = Field(None, alias="to")

    air_flow_nm3_h: AirFlow | None = Field(None, alias="air_flow", gt=0)
    power_kw: Annotated[float, given_in("kW")] | None = Field(None, alias="power", gt=0)
    pressure_kpa: Kilopascals | None = Field(None, alias="pressure", ge=50, le=115)
    temperature_c: Celsius | None = Field(None, alias="temperature", ge=0, le=40)
    tds_mg_l: Solids | None = Field(None, alias="tds")
    diffuser_loss_kpa: Kilopascals | None = Field(None, alias="diffuser_loss", gt=0, le=50)

    @model_validator(mode="after")
    def _names_a_run(self) -> Self:
        if len({each is None for each in (self.session, self.from_s, self.to_s)}) > 1:
            raise ValueError("session, from and to go together")
        if self.run is None and self.session is None and not self.file:
            raise ValueError("needs a run or a file")
        return self


class Guarantee(Table):
    figure: str
    least: float | None = Field(None, alias="at_least")  # in `unit`
    most: float | None = Field(None, alias="at_most")
    air_flow_nm3_h: AirFlow | None = Field(None, alias="air_flow", gt=0)
    tolerance_pct: Percent = Field(0.0, alias="tolerance", ge=0, le=50)  # of the limit
    fit: Literal["lag-corrected", "standard"] = "lag-corrected"

    @field_validator("figure")
    @classmethod
    def _is_a_figure(cls, figure: str) -> str:
        if figure not in FIGURES:
            raise ValueError(f'no report gives "{figure}"; {suggestion(figure, FIGURES)}')
        return figure

    @field_validator("least", "most", mode="before")
    @classmethod
    def _in_the_figures_unit(cls, given: object, info: ValidationInfo) -> object:
        if "figure" not in info.data:
            return None  # the figure's own mistake is reported
        unit = FIGURES[info.data["figure"]].unit
        number, given_unit = split(str(given)) or (None, None)
        if given_unit == unit:
            return number
        return parse_quantity(given, unit) if unit else given

    @field_validator("least", "most")
    @classmethod
    def _can_be(cls, limit: float | None, info: ValidationInfo) -> float | None:
        if limit is not None:
            label, unit, _ = FIGURES[info.data["figure"]]
            least, most = possible(info.data["figure"])
            if not least <= limit <= most:
                bound = f"under {least:g}" if limit < least else f"over {most:g}"
                raise ValueError(f"{label} cannot be {bound} {unit}".strip())
        return limit

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.least is None and self.most is None:
            raise ValueError("needs at_least or at_most")
        if self.least is not None and self.most is not None and self.least > self.most:
            raise ValueError("at_least is more than at_most")
        return self

    @property
    def unit(self) -> str:
        return FIGURES[self.figure].unit

    @property
    def allowed(self) -> tuple[float | None, float | None]:
        """The least and the most, each eased by the tolerance."""
        share = self.tolerance_pct / 100
        return (
            None if self.least is None else self.least - share * abs(self.least),
            None if self.most is None else self.most + share * abs(self.most),
        )

    def verdict(self, low: float | None, high: float | None) -> Verdict:
        """Of a result's 95 % interval. It is decided only if all of that lies on one side."""
        if low is None or high is None:
            return "inconclusive"
        least, most = self.allowed
        least, most = low if least is None else least, high if most is None else most
        if least <= low and high <= most:
            return "met"
        return "not met" if high < least or low > most else "inconclusive"


class Uncertainty(Table):
    """Half a 95 % interval each, as a share of the value."""

    volume_pct: Percent | None = Field(None, alias="volume", ge=0, le=50)
    air_flow_pct: Percent | None = Field(None, alias="air_flow", ge=0, le=50)
    power_pct: Percent | None = Field(None, alias="power", ge=0, le=50)
    do_pct: Percent | None = Field(None, alias="do", ge=0, le=50)

    def pct(self, key: str) -> float | None:
        stated: float | None = getattr(self, f"{key}_pct", None)
        return stated


NONE_STATED = Uncertainty.model_validate({})


class ReportConfig(Table):
    number: Line = ""  # of the report
    revision: Line = ""
    client: Line = ""
    project: Line = ""
    site: Line = ""
    operator: Line = ""
    witness: Line = ""
    equipment: Paragraph = ""
    diffusers: int | None = Field(None, ge=1)  # how many
    power_basis: Literal["wire", "shaft", "delivered"] | None = None
    chemicals: Paragraph = ""
    cobalt: Line = ""  # as dosed or measured
    notes: Paragraph = ""
    instruments: list[InstrumentRecord] = Field(default_factory=list, alias="instrument")
    guarantees: list[Guarantee] = Field(default_factory=list, alias="guarantee", max_length=100)
    runs: list[RunRow] = Field(default_factory=list, alias="run", max_length=1000)
    uncertainty: Uncertainty = NONE_STATED

    units: Literal["metric", "us"] = "metric"
    tds_mg_l: list[Solids] = Field(default_factory=list, alias="tds")  # for all runs, or for each
    clean_sote_pct: Percent | None = Field(None, alias="clean_sote", gt=0, le=100)
    hood_area_m2: Annotated[float, given_in("m2")] | None = Field(None, alias="hood_area", gt=0)

    # Limits. A test outside one gets a warning, and its figures all the same.
    truncation_pct: Percent = Field(20.0, alias="truncation", ge=0, le=50)
    min_saturation_pct: Percent = Field(98.0, alias="min_saturation", ge=0, le=100)
    min_approach_pct: Percent = Field(90.0, alias="min_approach", ge=0, le=100)
    min_points: int = Field(21, ge=1)
    min_probes: int = Field(4, ge=1)
    probe_spread_pct: Percent = Field(10.0, alias="probe_spread", gt=0)
    min_probes_agreeing_pct: Percent = Field(75.0, alias="min_probes_agreeing", ge=0, le=100)
    min_runs: int = Field(3, ge=1)
    run_spread_pct: Percent = Field(15.0, alias="run_spread", gt=0)
    min_temperature_c: Celsius = Field(10.0, alias="min_temperature")
    max_temperature_c: Celsius = Field(30.0, alias="max_temperature")
    max_temperature_drift_k: float = Field(2.0, gt=0)
    max_tds_mg_l: MgPerL = Field(2000.0, alias="max_tds", gt=0)
    max_lag_times_kla: float = Field(0.02, gt=0)
    max_air_flow_variation_pct: Percent = Field(5.0, alias="max_air_flow_variation", gt=0)
    max_analyser_drift_pct: Percent = Field(0.1, alias="max_analyser_drift", gt=0)
    max_offgas_do_pct: Percent = Field(75.0, alias="max_offgas_do", gt=0)
    min_starting_do_mg_l: MgPerL = Field(2.0, alias="min_starting_do", ge=0)
    max_bottle_time_s: Seconds = Field(900.0, alias="max_bottle_time", gt=0)
    max_sampling_delay_s: Seconds = Field(120.0, alias="max_sampling_delay", gt=0)

    @property
    def job(self) -> dict[str, str]:
        texts = {key: str(getattr(self, key) or "").strip() for key in _JOB_KEYS.split()}
        return {key: text for key, text in texts.items() if text}

    @field_validator("tds_mg_l", mode="before")
    @classmethod
    def _one_is_a_list(cls, given: object) -> object:
        return given if isinstance(given, list) else [given]
