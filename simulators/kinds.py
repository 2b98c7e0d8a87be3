"""Kinds of real tank, each drawn at random from a seed, for scoring an estimator.

Probes have noise of 0.02 to 0.03 mg/L with a correlation time of 10 s, and air meters 1 %. In
process water KLa is 4 to 12 /h and goes as q^b, with b from 0.7 to 0.95.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from random import Random
from typing import Any

from simulators.ditch import DitchSpec
from simulators.plant import DAY_S, Batch, ControlSpec, LoadSpec
from simulators.probe import Fouling, ProbeSpec, Pulses
from simulators.tank import OXYGEN_KG_PER_NM3, Step, TankSpec

VOLUME_M3, DEPTH_M = 1000.0, 5.0
HOUR_S = 3600.0


@dataclass(frozen=True)
class Case:
    spec: TankSpec
    duration_s: float
    interval_s: float
    stated_lag_s: float | None  # what its user would configure
    has_offgas: bool = False
    is_gas_line_stated: bool = True
    settling_s: float = 0.0  # a plant is not scored until this much has passed
    ditch: DitchSpec | None = None
    is_averaged: bool = False  # each value is the mean since the one before
    deadband: float = 0.0  # a value is logged only when it has moved by this share of its range


def _probe(draw: Random, lag_s: float) -> ProbeSpec:
    return ProbeSpec(lag_s, draw.uniform(0.02, 0.03), resolution_mg_l=0.01)


def _clean(draw: Random, kla: tuple[float, float], lag_s: tuple[float, float]) -> Case:
    """Sulfite has taken the oxygen out, and the air comes on after a minute."""
    kla_per_h = math.exp(draw.uniform(*map(math.log, kla)))
    probe, air_on_s = _probe(draw, draw.uniform(*lag_s)), draw.uniform(55, 65)
    spec = TankSpec(
        VOLUME_M3,
        kla_per_h,
        air_nm3_h=150 * kla_per_h,
        air_noise=0.01,
        c_inf_mg_l=draw.uniform(9.8, 11.1),
        probes=(probe,),
        script=(Step(0, air=0), Step(air_on_s, air=1)),
    )
    duration_s = air_on_s + 2 * probe.lag_s + draw.uniform(4, 5.5) * HOUR_S / kla_per_h
    return Case(spec, duration_s, draw.choice([2, 3, 5]), probe.lag_s)


def clean_lag_unset(draw: Random) -> Case:
    return replace(_clean(draw, (15, 30), (30, 60)), stated_lag_s=None)


def clean_fast_lag_unset(draw: Random) -> Case:
    return replace(_clean(draw, (30, 80), (10, 60)), stated_lag_s=None)


def clean_lag_stated(draw: Random) -> Case:
    return _clean(draw, (5, 80), (10, 35))


def clean_lag_wrong(draw: Random) -> Case:
    case = _clean(draw, (5, 80), (10, 35))
    return replace(case, stated_lag_s=case.spec.probes[0].lag_s * draw.choice([0.7, 1.3]))


def clean_second_order_probe(draw: Random) -> Case:
    """The stated lag is the time to 63 % of a step, which is close to the sum of the two."""
    case = _clean(draw, (5, 60), (15, 40))
    probe, share = case.spec.probes[0], draw.uniform(0.2, 0.5)
    probe = replace(probe, lag_s=(1 - share) * probe.lag_s, second_lag_s=share * probe.lag_s)
    return replace(case, spec=replace(case.spec, probes=(probe,)))


def clean_slow_sulfite(draw: Random) -> Case:
    """Too little cobalt: the excess sulfite goes on reacting while DO rises."""
    case = _clean(draw, (5, 30), (10, 30))
    script = (Step(0, air=0, sulfite_mg_l=draw.uniform(0.5, 2)), case.spec.script[1])
    rate_per_s = case.spec.kla_per_h / HOUR_S * draw.uniform(3, 10)
    return replace(case, spec=replace(case.spec, script=script, sulfite_rate_per_s=rate_per_s))


def clean_sulfite_knee(draw: Random) -> Case:
    """A large excess reacts ever more slowly as it runs out, so DO rises in an S."""
    case = _clean(draw, (4, 15), (10, 30))
    excess_mg_l, kla_per_s = draw.uniform(3, 12), case.spec.kla_per_h / HOUR_S
    case = _scripted(case, Step(0, air=0, sulfite_mg_l=excess_mg_l), case.spec.script[1])
    case = _with_tank(case, sulfite_rate_per_s=kla_per_s * draw.uniform(0.7, 4), sulfite_order=1)
    return replace(case, duration_s=case.duration_s + excess_mg_l / 10 / kla_per_s)


def _with_probe(case: Case, **changes: Any) -> Case:
    return _with_tank(case, probes=(replace(case.spec.probes[0], **changes),))


def _with_tank(case: Case, **changes: Any) -> Case:
    return replace(case, spec=replace(case.spec, **changes))


def _with_bubbles(case: Case) -> Case:
    return _with_probe(case, bubbles_per_h=12)


def clean_bubbles(draw: Random) -> Case:
    return _with_bubbles(_clean(draw, (4, 20), (10, 30)))


def _sludge(draw: Random, do_mg_l: float, load: LoadSpec, dilution_per_h: float = 0.0) -> Case:
    """A tank at rest at this DO, with an OTE of 12 to 20 %."""
    kla_per_h, c_inf_mg_l = draw.uniform(4, 12), draw.uniform(10.15, 10.85)
    half_saturation_mg_l = draw.uniform(0.2, 0.5)
    transfer_mg_l_h = kla_per_h * (c_inf_mg_l - do_mg_l)
    uptake_mg_l_h = transfer_mg_l_h - dilution_per_h * do_mg_l
    wave = 1 + load.daily_swing * math.sin(2 * math.pi * load.daily_phase)
    probe = _probe(draw, draw.uniform(15, 35))
    spec = TankSpec(
        VOLUME_M3,
        kla_per_h,
        air_nm3_h=transfer_mg_l_h * VOLUME_M3 / 1000 / OXYGEN_KG_PER_NM3 / draw.uniform(0.12, 0.2),
        air_exponent=draw.uniform(0.7, 0.95),
        air_noise=0.01,
        c_inf_mg_l=c_inf_mg_l,
        initial_do_mg_l=do_mg_l,
        our_mg_l_h=uptake_mg_l_h * (1 + half_saturation_mg_l / do_mg_l) / wave,
        inflow_m3_h=dilution_per_h * VOLUME_M3,
        probes=(probe,),
        half_saturation_mg_l=half_saturation_mg_l,
        load=load,
        step_s=1.0,
    )
    return Case(spec, HOUR_S, 5, probe.lag_s)


def _moving_load(draw: Random) -> LoadSpec:
    return LoadSpec(0.25, draw.random(), draw.uniform(0.05, 0.2))


def _scripted(case: Case, *script: Step, repeat_s: float | None = None) -> Case:
    return replace(case, spec=replace(case.spec, script=script, repeat_s=repeat_s))


def air_off_monod(draw: Random, load: LoadSpec | None = None) -> Case:
    off_s = draw.uniform(880, 920)
    case = _sludge(draw, draw.uniform(5.5, 7), load or LoadSpec(), draw.choice([0, 0.4]))
    return _scripted(case, Step(off_s, air=0), Step(off_s + 240, air=1))


def air_off_moving_load(draw: Random) -> Case:
    case = air_off_monod(draw, _moving_load(draw))
    spec = replace(case.spec, valve_s=draw.uniform(5, 20), probes=(_probe(draw, 30),))
    return replace(case, spec=spec, stated_lag_s=None)


def air_off_bubbles(draw: Random) -> Case:
    return _with_bubbles(air_off_monod(draw))


def air_steps_moving_load(draw: Random) -> Case:
    case = _sludge(draw, draw.uniform(4, 6), _moving_load(draw))
    first_s = draw.uniform(880, 920)
    steps = Step(first_s, air=1.8), Step(first_s + 1800, air=0.8)
    return replace(_scripted(case, *steps), duration_s=first_s + 4200)


def load_alone(draw: Random) -> Case:
    case = _sludge(draw, draw.uniform(4, 6), _moving_load(draw))
    jump = Step(1800, our_mg_l_h=case.spec.our_mg_l_h * draw.choice([0.6, 1.3]))
    return replace(_scripted(case, jump), duration_s=2 * HOUR_S)


def _plant(draw: Random, do_mg_l: float = 2.0) -> Case:
    """A day with a moving load, through-flow, and an α that falls as the load rises."""
    load = replace(_moving_load(draw), alpha_exponent=-draw.uniform(0.1, 0.3), alpha_wander=0.03)
    case = _sludge(draw, do_mg_l, replace(load, daily_phase=draw.choice([0, 0.5])), 0.3)
    control = ControlSpec(draw.uniform(0.15, 0.5), draw.uniform(300, 900))
    spec = replace(case.spec, control=control, valve_s=draw.uniform(2, 15), step_s=2.0)
    return replace(case, spec=spec, duration_s=DAY_S, interval_s=30, settling_s=HOUR_S)


def one_set_point(draw: Random) -> Case:
    return _scripted(_plant(draw), Step(0, set_point_mg_l=2))


def changing_set_points(draw: Random) -> Case:
    steps = Step(7, set_point_mg_l=2), Step(HOUR_S + 11, set_point_mg_l=3)
    return _scripted(_plant(draw), *steps, repeat_s=2 * HOUR_S)


def one_change_of_set_point(draw: Random) -> Case:
    steps = Step(0, set_point_mg_l=2), Step(draw.uniform(1780, 1820), set_point_mg_l=3)
    return replace(
        _scripted(_plant(draw), *steps), duration_s=2 * HOUR_S, interval_s=5, settling_s=0
    )


def brief_air_off(draw: Random) -> Case:
    off_s = draw.uniform(0.5, 1.5) * HOUR_S
    steps = Step(0, set_point_mg_l=2), Step(off_s, air=0), Step(off_s + 150, set_point_mg_l=2)
    return _scripted(_plant(draw), *steps, repeat_s=6 * HOUR_S)


def timed_air(draw: Random) -> Case:
    cycle_s = draw.uniform(1200, 3600)
    steps = Step(0, air=1), Step(0.6 * cycle_s, air=0)
    return _scripted(_plant(draw, draw.uniform(3.5, 5.5)), *steps, repeat_s=cycle_s)


def _with_offgas(draw: Random, case: Case) -> Case:
    spec = replace(case.spec, offgas_delay_s=draw.uniform(15, 45), offgas_lag_s=20)
    return replace(case, spec=spec, has_offgas=True)


def control_with_offgas(draw: Random) -> Case:
    return _with_offgas(draw, draw.choice([one_set_point, changing_set_points])(draw))


def sbr(draw: Random) -> Case:
    """Constant air for 3.5 hours of every 6, while substrate and then ammonia run out."""
    case = _plant(draw, draw.uniform(1.5, 3))
    peak, air_on_s = case.spec.our_mg_l_h, draw.uniform(1200, 1800)
    substrate = draw.uniform(0.1, 0.3) * peak
    feed = (
        Batch(substrate, 0.6 * peak, draw.uniform(0.2, 1.5) * substrate),
        Batch(draw.uniform(0.6, 1.1) * peak, 0.45 * peak, 0.02 * peak),
    )
    spec = replace(
        case.spec,
        our_mg_l_h=0.25 * peak,
        initial_do_mg_l=0,
        inflow_m3_h=0,
        load=LoadSpec(alpha_wander=0.03),
    )
    steps = Step(0, air=0, feed=feed), Step(air_on_s, air=1), Step(air_on_s + 12600, air=0)
    return _scripted(replace(case, spec=spec, settling_s=0), *steps, repeat_s=6 * HOUR_S)


def analyser_offset(draw: Random) -> Case:
    """No reference air is read."""
    case = _with_offgas(draw, _sludge(draw, draw.uniform(3, 6), _moving_load(draw)))
    gain, drift = 1 + draw.gauss(0, 0.1) / 18, draw.gauss(0, 0.02)
    case = replace(case, spec=replace(case.spec, offgas_gain=gain, offgas_drift_pct_h=drift))
    return _scripted(case, Step(1500, air=draw.choice([1, 1.5])))


def offgas_delay_unset(draw: Random) -> Case:
    case = _with_offgas(draw, air_steps_moving_load(draw))
    spec = replace(case.spec, offgas_delay_s=draw.uniform(60, 240))
    return replace(case, spec=spec, is_gas_line_stated=False)


def _eight_hours(draw: Random) -> Case:
    """Of timed aeration."""
    return replace(timed_air(draw), duration_s=8 * HOUR_S)


def _air_blasts(draw: Random, case: Case) -> Case:
    every_s = draw.choice([1, 2]) * HOUR_S
    blasts = Pulses(draw.uniform(0, every_s), every_s, draw.uniform(30, 60), draw.uniform(0.3, 0.9))
    case = _with_probe(case, lag_s=draw.uniform(20, 60), pulses=blasts)
    return replace(case, stated_lag_s=draw.choice([None, case.spec.probes[0].lag_s]))


def cleaned_under_control(draw: Random) -> Case:
    return replace(_air_blasts(draw, one_set_point(draw)), duration_s=8 * HOUR_S)


def cleaned_with_timed_air(draw: Random) -> Case:
    return _air_blasts(draw, _eight_hours(draw))


def fouling_probe(draw: Random) -> Case:
    fouling = Fouling(draw.uniform(14, 20) * HOUR_S, draw.uniform(200, 300), 0.85)
    return replace(_with_probe(timed_air(draw), fouling=fouling), interval_s=draw.choice([30, 60]))


def damped_probe(draw: Random) -> Case:
    average_s, dead_time_s = draw.uniform(30, 90), draw.uniform(10, 40)
    return _with_probe(_eight_hours(draw), average_s=average_s, dead_time_s=dead_time_s)


def oxidation_ditch(draw: Random) -> Case:
    ditch = DitchSpec(draw.uniform(300, 540), 0.2, draw.random())
    case = _eight_hours(draw)
    slower = {name: getattr(case.spec, name) / 2 for name in ("kla_per_h", "our_mg_l_h")}
    return replace(_with_tank(case, **slower, air_nm3_h=case.spec.air_nm3_h / 2), ditch=ditch)


def limited_by_oxygen(draw: Random) -> Case:
    """The air cannot lift DO much over 1 mg/L, and uptake follows DO."""
    case = _plant(draw, draw.uniform(0.9, 1.5))
    case = _scripted(case, Step(0, air=1), Step(2700, air=0), repeat_s=HOUR_S)
    case = _with_offgas(draw, case) if draw.random() < 0.5 else case
    return replace(case, duration_s=6 * HOUR_S, interval_s=15)


def meter_zero(draw: Random) -> Case:
    return _with_tank(_eight_hours(draw), meter_zero=draw.uniform(0.03, 0.08))


def coarse_steps(draw: Random) -> Case:
    case = draw.choice([one_set_point, changing_set_points, control_with_offgas])(draw)
    load = replace(case.spec.load, wander_per_h=draw.uniform(0.2, 0.4))
    return replace(_with_tank(case, load=load), interval_s=900)


def logged_on_change(draw: Random) -> Case:
    case = draw.choice([control_with_offgas, timed_air])(draw)
    return replace(case, duration_s=12 * HOUR_S, deadband=draw.uniform(0.005, 0.015))


def turbulence(draw: Random) -> Case:
    """Eddies bring the probe water of another DO, so its noise is larger and lasts longer."""
    noise_mg_l, lasts_s = draw.uniform(0.03, 0.06), draw.uniform(30, 90)
    case = _eight_hours(draw)
    return _with_probe(case, noise_mg_l=noise_mg_l, correlation=math.exp(-1 / lasts_s))


def logged_as_means(draw: Random) -> Case:
    return replace(_eight_hours(draw), interval_s=draw.choice([60, 300]), is_averaged=True)


def slow_blower(draw: Random) -> Case:
    return _with_tank(_eight_hours(draw), valve_s=draw.uniform(30, 90))


def _with_step(case: Case, *steps: Step) -> Case:
    """Into a script that repeats."""
    cycle_s = case.spec.repeat_s or 0.0
    cycles = (replace(s, at_s=s.at_s + n * cycle_s) for n in range(25) for s in case.spec.script)
    return _scripted(case, *sorted([*cycles, *steps], key=lambda step: step.at_s))


def storm(draw: Random) -> Case:
    """A first flush raises the load, and then the rain dilutes it."""
    case, at_s = _eight_hours(draw), draw.uniform(2, 4) * HOUR_S
    loads = ((0, 1.3), (draw.uniform(0.5, 1) * HOUR_S, 0.65), (3 * HOUR_S, 0.9))
    return _with_step(
        case, *(Step(at_s + s, our_mg_l_h=x * case.spec.our_mg_l_h) for s, x in loads)
    )


def damped_meter(draw: Random) -> Case:
    return _with_tank(_eight_hours(draw), meter_lag_s=draw.uniform(30, 120))


def probe_lifted_out(draw: Random) -> Case:
    lifts = Pulses(draw.uniform(1.5, 3) * HOUR_S, 3.1 * HOUR_S, draw.uniform(240, 600), 1.0)
    return _with_probe(_eight_hours(draw), pulses=lifts)


def rag_on_the_probe(draw: Random) -> Case:
    rags = Pulses(draw.uniform(1.5, 3) * HOUR_S, 2.3 * HOUR_S, draw.uniform(120, 900), 0.5, 0.0)
    return _with_probe(_eight_hours(draw), pulses=rags)


def probe_in_a_dead_zone(draw: Random) -> Case:
    return _with_probe(_eight_hours(draw), second_lag_s=draw.uniform(100, 300))


def slug_of_surfactant(draw: Random) -> Case:
    case = _eight_hours(draw)
    return _with_step(case, Step(draw.uniform(3, 5) * HOUR_S, alpha=draw.uniform(0.6, 0.8)))


def fed_as_the_air_comes_on(draw: Random) -> Case:
    """So each rise of DO meets a load that is running out."""
    case = _eight_hours(draw)
    peak, (air_on, air_off) = case.spec.our_mg_l_h, case.spec.script
    feed = Batch(draw.uniform(0.02, 0.08) * peak, 0.5 * peak, 0.02 * peak)
    return _scripted(case, replace(air_on, feed=(feed,)), air_off, repeat_s=case.spec.repeat_s)


KINDS: dict[str, Callable[[Random], Case]] = {
    "Clean, 15 to 30 /h, lag unset": clean_lag_unset,
    "Clean, 30 to 80 /h, lag unset": clean_fast_lag_unset,
    "Clean, lag stated": clean_lag_stated,
    "Clean, lag 30 % wrong": clean_lag_wrong,
    "Clean, second-order probe": clean_second_order_probe,
    "Clean, slow sulfite": clean_slow_sulfite,
    "Clean, a knee of sulfite": clean_sulfite_knee,
    "Clean, bubbles on the probe": clean_bubbles,
    "Air off and on; moving load, lag unset": air_off_moving_load,
    "Air off and on; Monod only": air_off_monod,
    "Air off and on; bubbles on the probe": air_off_bubbles,
    "Air steps; moving load": air_steps_moving_load,
    "Timed aeration": timed_air,
    "DO control, changing set points": changing_set_points,
    "DO control, air off every 6 h": brief_air_off,
    "DO control with off-gas": control_with_offgas,
    "DO control, one change of set point": one_change_of_set_point,
    "DO control, one set point": one_set_point,
    "SBR": sbr,
    "Load alone": load_alone,
    "Off-gas with an offset": analyser_offset,
    "Off-gas, delay unset": offgas_delay_unset,
    "Probe cleaned by air; DO control": cleaned_under_control,
    "Probe cleaned by air; timed aeration": cleaned_with_timed_air,
    "Fouling probe": fouling_probe,
    "Damped probe": damped_probe,
    "Oxidation ditch": oxidation_ditch,
    "Uptake limited by oxygen": limited_by_oxygen,
    "Air meter off zero": meter_zero,
    "Logged every 15 minutes": coarse_steps,
    "Logged on change": logged_on_change,
    "Turbulence at the probe": turbulence,
    "Logged as means of 1 or 5 minutes": logged_as_means,
    "Slow blower": slow_blower,
    "Storm": storm,
    "Damped air meter": damped_meter,
    "Probe lifted out": probe_lifted_out,
    "Rag on the probe": rag_on_the_probe,
    "Probe in a dead zone": probe_in_a_dead_zone,
    "Slug of surfactant": slug_of_surfactant,
    "Fed as the air comes on": fed_as_the_air_comes_on,
}


def case(kind: str, seed: int) -> Case:
    return KINDS[kind](Random(f"{kind} {seed}"))
