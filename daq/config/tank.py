"""The tables that describe the tank and steer the estimator."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from daq.core.session import Json
from drivers.table import Seconds, Table, given_in

MgPerL = Annotated[float, given_in("mg/L")]
Percent = Annotated[float, given_in("%")]
AirFlow = Annotated[float, given_in("Nm3/h")]


class TankConfig(Table):
    name: str = Field(min_length=1, max_length=100)
    water: Literal["clean", "process"]
    volume_m3: Annotated[float, given_in("m3")] | None = Field(None, alias="volume", gt=0)
    diffuser_depth_m: Annotated[float, given_in("m")] | None = Field(
        None, alias="diffuser_depth", gt=0, le=200
    )
    c_inf_20_mg_l: MgPerL | None = Field(None, alias="c_inf_20", gt=1, le=100)
    c_inf_20_uncertainty_pct: Percent = Field(3.0, alias="c_inf_20_uncertainty", gt=0, le=50)
    beta: float = Field(1.0, gt=0.3, le=1.1)
    omega: Literal["depth", "barometric"] = "depth"
    theta: float = Field(1.024, ge=1, le=1.1)
    inflow_m3_h: Annotated[float, given_in("m3/h")] = Field(0.0, alias="inflow", ge=0)
    inflow_do_mg_l: MgPerL = Field(0.0, alias="inflow_do", ge=0)

    # Used when nothing measures them.
    temperature_c: Annotated[float, given_in("degC")] | None = Field(
        None, alias="temperature", ge=0, le=40
    )
    pressure_kpa: Annotated[float, given_in("kPa")] | None = Field(
        None, alias="pressure", ge=50, le=115
    )
    salinity_g_kg: Annotated[float, given_in("g/kg")] = Field(0.0, alias="salinity", ge=0, le=45)
    air_flow_nm3_h: AirFlow | None = Field(None, alias="air_flow", gt=0)
    power_kw: Annotated[float, given_in("kW")] | None = Field(None, alias="power", gt=0)

    # A clean-water result for this tank, from which α follows.
    clean_kla20_per_h: Annotated[float, given_in("1/h")] | None = Field(
        None, alias="clean_kla20", gt=0
    )
    clean_air_flow_nm3_h: AirFlow | None = Field(None, alias="clean_air_flow", gt=0)

    @model_validator(mode="after")
    def _inflow_needs_a_volume(self) -> Self:
        if self.inflow_m3_h and self.volume_m3 is None:
            raise ValueError("inflow needs the tank's volume")
        return self

    @property
    def dilution_per_h(self) -> float:
        return self.inflow_m3_h / self.volume_m3 if self.volume_m3 else 0.0


# Stands in for a missing [tank]. Process water is the weaker assumption: it allows for uptake.
UNDESCRIBED_TANK = TankConfig.model_validate({"name": "tank", "water": "process"})


class EstimatorConfig(Table):
    model: Literal["asce", "lee"] = "asce"
    interval_s: Seconds = Field(2.0, alias="interval", ge=0.1)
    probe_time_constant_s: Seconds | None = Field(None, alias="probe_time_constant", ge=0, le=600)
    critical_do_mg_l: MgPerL = Field(1.5, alias="critical_do", ge=0, le=5)


class OffgasConfig(Table):
    gas: Literal["dry-co2-free", "dry", "wet"] = "dry-co2-free"
    delay_s: Seconds = Field(0.0, alias="delay", ge=0, le=1800)
    time_constant_s: Seconds = Field(0.0, alias="time_constant", ge=0, le=1800)
    respiratory_quotient: float = Field(1.0, ge=0, le=2)
    o2_uncertainty_pct: Percent | None = Field(None, alias="o2_uncertainty", ge=0, le=2)

    @property
    def is_gas_stated(self) -> bool:
        return "gas" in self.model_fields_set

    @property
    def is_response_known(self) -> bool:
        return bool({"delay_s", "time_constant_s"} & self.model_fields_set)


class Settings(Table):
    """All of a config that bears on an estimate."""

    tank: TankConfig = UNDESCRIBED_TANK
    estimator: EstimatorConfig = EstimatorConfig.model_validate({})
    offgas: OffgasConfig = OffgasConfig.model_validate({})
    device_lags_s: dict[str, Seconds] = Field(default_factory=dict)
    has_hood_meter: bool = False  # the measured air flow is that of a hood, not of the tank

    @classmethod
    def from_snapshot(cls, snapshot: Json) -> Self:
        """Reads a stored config without needing the profile files or ports that it names."""
        tables = {key: snapshot[key] for key in ("tank", "estimator", "offgas") if key in snapshot}
        lags = {
            device["name"]: device["probe_time_constant"]
            for device in snapshot.get("device", ())
            if "probe_time_constant" in device
        }
        hood = "hood_area" in snapshot.get("report", {})
        return cls.model_validate(tables | {"device_lags_s": lags, "has_hood_meter": hood})

    def probe_lag_s(self, device: str) -> float | None:
        """None where the config does not say."""
        return self.device_lags_s.get(device, self.estimator.probe_time_constant_s)
