"""calc."""

from typing import Annotated

import typer

from daq.cli.options import Altitude, AsJson
from daq.cli.reports import (
    AirFlow,
    Depth,
    EachOptionOnce,
    Our,
    Pressure,
    ShownUnits,
    Temperature,
    Text,
    Volume,
    Vss,
    Yield,
    option,
    show_report,
)

app = typer.Typer()
calc = typer.Typer(help="Design calculations. Give each input with its unit.", no_args_is_help=True)
app.add_typer(calc, name="calc")

Do = Annotated[Text, option('The DO in the tank, such as "2 mg/L".')]
Flow = Annotated[Text, option('The wastewater flow, such as "5000 m3/d".')]
Aor = Annotated[Text, option('The actual oxygen requirement, such as "2525 kg/d".')]
Alpha = Annotated[Text, option("KLa in wastewater over KLa in clean water, such as 0.6.")]
Beta = Annotated[Text, option("Saturation in wastewater over that in clean water; 1 by default.")]
Fouling = Annotated[Text, option("The fouling factor F; 1 by default.")]
Theta = Annotated[Text, option("The factor by which KLa rises per degC; 1.024 by default.")]
CInf20 = Annotated[
    Text,
    option("C*∞ in clean water at 20 degC and 1 atm. If left out, it is estimated from --depth."),
]
CInf = Annotated[Text, option("C*∞ in clean water at the field's temperature and pressure.")]


@calc.command(cls=EachOptionOnce)
def saturation(
    context: typer.Context,
    temperature: Temperature = None,
    pressure: Pressure = None,
    altitude: Altitude = None,
    salinity: Annotated[Text, option('The salinity, such as "35 g/kg"; none by default.')] = None,
    depth: Depth = None,
    lee: Annotated[bool, typer.Option("--lee", help="Add Lee's solubility law.")] = False,
    bulk_modulus: Annotated[
        Text, option("The bulk modulus for --lee; pure water's by default.")
    ] = None,
    density: Annotated[Text, option("The density for --lee; pure water's by default.")] = None,
    units: ShownUnits = None,
    as_json: AsJson = False,
) -> None:
    """Find the saturation DO, at the surface and at depth."""
    _calculate(context)


@calc.command(cls=EachOptionOnce)
def sulfite(
    context: typer.Context,
    volume: Volume = None,
    do: Annotated[Text, option("The DO to remove; saturation by default.")] = None,
    temperature: Temperature = None,
    pressure: Pressure = None,
    altitude: Altitude = None,
    depth: Depth = None,
    excess: Annotated[
        Text, option('Sulfite to add beyond the exact dose; "50 %" by default.')
    ] = None,
    units: ShownUnits = None,
    as_json: AsJson = False,
) -> None:
    """Find the dose of sodium sulfite for one run."""
    _calculate(context)


@calc.command(cls=EachOptionOnce)
def field(
    context: typer.Context,
    sotr: Annotated[Text, option('SOTR in clean water, such as "47 kg/h".')] = None,
    alpha: Alpha = None,
    fouling: Fouling = None,
    beta: Beta = None,
    theta: Theta = None,
    temperature: Temperature = None,
    pressure: Pressure = None,
    altitude: Altitude = None,
    depth: Depth = None,
    c_inf_20: CInf20 = None,
    c_inf: CInf = None,
    do: Do = None,
    our: Our = None,
    volume: Volume = None,
    units: ShownUnits = None,
    as_json: AsJson = False,
) -> None:
    """Convert SOTR to the transfer rate in the field."""
    _calculate(context)


@calc.command(cls=EachOptionOnce)
def baseline(
    context: typer.Context,
    kla: Annotated[Text, option('KLa measured in clean water, such as "7.2 1/h".')] = None,
    c_inf: Annotated[Text, option('C*∞ measured in clean water, such as "10.8 mg/L".')] = None,
    area: Annotated[Text, option('The floor area, such as "37.2 m2".')] = None,
    depth: Depth = None,
    air_flow: AirFlow = None,
    temperature: Temperature = None,
    pressure: Pressure = None,
    altitude: Altitude = None,
    new_depth: Annotated[Text, option("Predict KLa, C*∞ and SOTR at this depth.")] = None,
    new_air_flow: Annotated[Text, option("Predict for this air flow.")] = None,
    exponent: Annotated[
        Text, option("KLa0 rises as the gas velocity to this power; 0.8 by default.")
    ] = None,
    alpha: Annotated[Text, option("Predict for wastewater with this alpha.")] = None,
    units: ShownUnits = None,
    as_json: AsJson = False,
) -> None:
    """Predict KLa and SOTR at another depth, air flow or alpha.

    This uses the baseline KLa0 of the Lee-Baillod model.
    """
    _calculate(context)


@calc.command(cls=EachOptionOnce)
def health(
    context: typer.Context,
    air_flow: AirFlow = None,
    sote: Annotated[Text, option('SOTE in clean water, such as "27.5 %".')] = None,
    aor: Aor = None,
    oxygen_per_nm3: Annotated[
        Text, option('Oxygen in 1 Nm3 of air; "0.2993 kg" by default.')
    ] = None,
    flow: Flow = None,
    bcod: Annotated[Text, option("Biodegradable COD of the influent.")] = None,
    nbcod: Annotated[Text, option("Non-biodegradable COD.")] = None,
    cod_out: Annotated[Text, option("COD of the effluent.")] = None,
    yield_: Yield = None,
    our: Annotated[Text, option('The endogenous uptake rate, such as "8 mg/L/h".')] = None,
    vss: Vss = None,
    sludge_age: Annotated[Text, option('The sludge age, such as "12 d".')] = None,
    nitrified: Annotated[Text, option('Nitrogen nitrified, such as "30 mg/L".')] = None,
    denitrified: Annotated[Text, option("Nitrogen denitrified; none by default.")] = None,
    denitrification_credit: Annotated[
        Text, option("Oxygen regained per nitrogen denitrified, by mass; 2.86 by default.")
    ] = None,
    units: ShownUnits = None,
    as_json: AsJson = False,
) -> None:
    """Estimate diffuser fouling, and what cleaning would save.

    Give --aor, or else --flow and the options that follow it.
    """
    _calculate(context)


@calc.command(cls=EachOptionOnce)
def sizing(
    context: typer.Context,
    aor: Aor = None,
    flow: Flow = None,
    bod: Annotated[Text, option('BOD of the influent, such as "250 mg/L".')] = None,
    removal: Annotated[Text, option('The share of BOD removed, such as "95 %".')] = None,
    oxygen_per_bod: Annotated[
        Text, option("Oxygen needed per BOD removed, by mass, such as 1.1.")
    ] = None,
    safety_factor: Annotated[Text, option("Multiplies the requirement; 1 by default.")] = None,
    alpha: Alpha = None,
    fouling: Fouling = None,
    beta: Beta = None,
    theta: Theta = None,
    temperature: Temperature = None,
    pressure: Pressure = None,
    altitude: Altitude = None,
    depth: Depth = None,
    c_inf_20: CInf20 = None,
    c_inf: CInf = None,
    do: Do = None,
    sae: Annotated[Text, option('SAE, to find the power, such as "3.5 kg/kWh".')] = None,
    sote: Annotated[Text, option('SOTE, to find the air flow, such as "28 %".')] = None,
    units: ShownUnits = None,
    as_json: AsJson = False,
) -> None:
    """Find the oxygen, power and air flow that a load needs.

    Give --aor, or else --flow, --bod, --removal and --oxygen-per-bod.
    """
    _calculate(context)


def _calculate(context: typer.Context) -> None:
    from daq.reports.inputs import TypedValues
    from daq.reports.kinds.calculations import calculate

    typed = dict(context.params)
    as_json, units = typed.pop("as_json"), typed.pop("units")
    show_report(calculate(str(context.info_name), TypedValues(typed)), as_json, units or "metric")
