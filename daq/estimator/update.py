"""One update: a frame of new readings goes in, and the best that is known comes out."""

import math
from dataclasses import replace
from statistics import fmean, median

from daq.config.tank import Settings
from daq.core.notes import Note
from daq.core.session import Item, Mark, Timeline
from daq.estimator import advice, derived, probe_health
from daq.estimator.clean.method import CleanWater
from daq.estimator.context import Context
from daq.estimator.findings import Findings
from daq.estimator.frames import Deadbands, Frame
from daq.estimator.offgas import Analyser
from daq.estimator.process.method import ProcessWater
from daq.estimator.result import Basis, Estimate, Phase
from daq.estimator.trace import Trace
from daq.science.figures import UNITS, Figure, as_figure
from daq.science.gls import USUAL_NOISE
from daq.science.transfer import USUAL_EXPONENT
from daq.science.uncertainty import Measurand, total
from daq.tank.conditions import Conditions
from daq.tank.marks import Action, action_of
from daq.tank.offgas import flush_s
from drivers.reading import Quantity

NOW_S = 30.0  # "now", for a figure that is an average
HEALTH_EVERY_S = 30.0
STILL_MG_L = 0.1
NO_SAY = "; left out of the tank's value"


class Updater:
    def __init__(self, settings: Settings, timeline: Timeline) -> None:
        self.context = context = Context(settings, timeline)
        self._settings = settings
        self._is_clean = settings.tank.water == "clean"
        self.method = CleanWater(context) if self._is_clean else ProcessWater(context)
        self._analyser = Analyser(settings, context.inputs)
        self._framed_s = self._checked_s = -math.inf

    def mark(self, mark: Mark) -> None:
        self._analyser.mark(mark.elapsed_s, mark.text)
        if action := action_of(mark.text):
            self.context.air.mark(mark.elapsed_s, action)
            self.method.mark(mark.elapsed_s, action)
        if action is Action.AIR_CHANGE and not self._meter(mark.elapsed_s):
            self.context.held.forget("kla", mark.elapsed_s)

    def news_age_s(self, now_s: float) -> float:
        """The time since anything happened. An air flow that is on the move is news in itself."""
        frames, meter = self.context.frames, self._meter(now_s)
        if (
            meter
            and len(frames) > 1
            and self.context.air.has_moved(frames[-2].air_nm3_h, meter.latest())
        ):
            return 0.0
        return now_s - self.method.news_s

    def is_jump(self, item: Item) -> bool:
        """Whether this item, which is yet to be taken in, says that something was done."""
        if isinstance(item, Mark):
            return action_of(item.text) is not None
        if item.channel.quantity is not Quantity.AIR_FLOW or item.value is None:
            return False
        meter = self._meter(item.elapsed_s)
        if meter is None or not self.context.inputs.is_used(item.channel):
            return False
        return self.context.air.has_moved(meter.latest(), item.value)

    def is_still(self, now_s: float) -> bool:
        """Whether process water reads as it did in the last frame."""
        context, meter = self.context, self._meter(now_s)
        if self._is_clean or not context.frames:
            return False
        last = context.frames[-1]
        return context.air.is_same_flow(last.air_nm3_h, meter.latest() if meter else None) and all(
            abs(probe.trace.latest() - last.probes_mg_l.get(probe.name, math.inf)) < STILL_MG_L
            for probe in context.health.counted
        )

    def has_standing_do(self, now_s: float) -> bool:
        """Whether DO is logged on change, so that a time with no readings still has a value."""
        return any(_standing(probe.trace, now_s) for probe in self.context.inputs.probes)

    def advance(self, now_s: float) -> None:
        """Makes a frame of the readings since the last one, if there are any of DO."""
        context, since_s = self.context, self._framed_s
        probes, health = context.inputs.probes, context.health
        fresh = [probe for probe in probes if probe.trace.is_fresh(now_s)]
        known = len(health.counted) + len(health.excluded)
        if now_s >= self._checked_s + HEALTH_EVERY_S or len(fresh) != known:
            self._checked_s = now_s
            health = context.health = probe_health.check(probes, now_s, self._is_clean)
        read = {
            probe.name: mean
            for probe in (*health.counted, *health.outvoted)
            if (mean := probe.trace.mean_after(since_s) or _standing(probe.trace, now_s))
        }
        counted = [mean for name, mean in read.items() if name not in health.excluded]
        if not counted:
            return
        time_s = fmean(at_s for at_s, _ in counted)
        if context.frames and time_s <= context.frames[-1].time_s:
            return
        meter = self._meter(now_s)
        flow = (meter.mean_after(since_s) or (now_s, meter.latest()))[1] if meter else None
        here = context.inputs.conditions(self._steady_since_s(flow, now_s), now_s)
        ote = self._analyser.efficiency(max(since_s, now_s - NOW_S), now_s, here)
        do_mg_l = median(value for _, value in counted)
        levels = {name: value for name, (_, value) in read.items()}
        frame = Frame(time_s, levels, do_mg_l, flow, here, ote=ote, gas_epoch=self._analyser.epoch)
        frame.outvoted = health.excluded
        unlogged = (p.trace.deadband for p in health.counted if p.trace.last_s <= since_s)
        analyser = context.inputs.trace(Quantity.OFFGAS_O2, now_s)
        others = (each.deadband if each else 0.0 for each in (meter, analyser))
        frame.deadbands = Deadbands(max(unlogged, default=0.0), *others)
        if meter and context.frames:
            last_s, frame.air_interval_s = context.frames[-1].time_s, meter.interval_s
            frame.air_since_nm3_h = meter.power_mean(last_s, time_s, USUAL_EXPONENT)
        context.frames.append(frame)
        self._framed_s = now_s
        context.air.follow()
        self.method.advance()

    def estimate(self, now_s: float) -> Estimate:
        context, health = self.context, self.context.health
        frame = context.frames[-1] if context.frames and health.counted else None
        is_new = frame is not None and now_s - self._framed_s < NOW_S / 3
        here = frame.conditions if frame and is_new else self._conditions(now_s)
        found = self.method.findings(here, now_s) if frame else self._held(here, now_s)
        do_mg_l = fmean(probe.trace.latest() for probe in health.counted) if frame else None
        is_over = found.run is not None and found.run.is_over
        if frame and context.air.is_off(frame) and not (is_over or found.refusal):
            found.figures["kla"] = Measurand(0.0, ("the air being off",), method="air-off")
        if self._is_clean:
            found.figures["our"] = Measurand(0.0, ("clean water, which takes up no oxygen",))
            found.water_mg_l = self._water_mg_l(found) if frame else None

        of_the_run = found.run.conditions if found.run else here
        more = derived.at_standard_conditions(found, of_the_run, context.held.air_exponent())
        if not is_over:
            more |= derived.transfer_now(found, self._analysed_ote(now_s), here)
        figures = found.figures | {name: each for name, each in more.items() if each.known}
        progress: tuple[float | None, float | None] = (None, None)
        is_rising = found.run.is_rising if found.run else found.phase is Phase.REAERATION
        if do_mg_l is not None and is_rising and not is_over:
            progress = derived.progress(figures, do_mg_l, here)

        for probe in context.inputs.probes:
            context.lags.follow(probe, found.probes.get(probe.name, {}).get("probe_time_constant"))
        excluded = health.excluded | found.excluded
        left_out = {p.name for p in context.inputs.probes if p.channel in context.inputs.left_out}
        excluded -= left_out
        suspects = {
            name: why + (NO_SAY if name in excluded else "")
            for name, why in sorted(
                (context.lags.slowed | found.suspects | health.suspects).items()
            )
            if name not in left_out
        }
        for name in ("kla", "our"):
            if name not in figures:
                figures[name] = advice.missing(
                    name, found, do_mg_l, here, context.frames.interval_s
                )
        shown = _shown(figures)
        impossible = advice.impossible(figures)
        conditions = {name: each.value for name, each in here.shown.items() if each.known}
        if isinstance(self.method, CleanWater):
            self.method.remember()
        return Estimate(
            time=None,
            elapsed_s=now_s,
            tank=self._settings.tank.name,
            phase=found.phase,
            model=self._settings.estimator.model,
            kla=shown.pop("kla"),
            c_inf=shown.pop("c_inf"),
            our=shown.pop("our"),
            derived={name: each for name, each in shown.items() if each.value is not None},
            probes={name: _shown(own) for name, own in found.probes.items()},
            suspect_probes=suspects,
            excluded_probes=tuple(sorted(excluded)),
            run=found.run.number if found.run else None,
            run_span_s=found.run and (round(found.run.span_s[0], 3), round(found.run.span_s[1], 3)),
            saturation_fraction=progress[0],
            time_to_98_s=progress[1],
            conditions=({} if do_mg_l is None else {"do": do_mg_l}) | conditions,
            warnings=(*self._warnings(found, suspects, left_out, here, now_s), *impossible),
            last_measured=context.held.as_json(),
            basis=Basis(figures, found.probes, of_the_run, is_over),
        )

    def _meter(self, now_s: float) -> Trace | None:
        """Of the tank's air, which a hood's is not."""
        inputs = self.context.inputs
        return None if self._settings.has_hood_meter else inputs.trace(Quantity.AIR_FLOW, now_s)

    def _conditions(self, now_s: float) -> Conditions:
        return self.context.inputs.conditions(max(now_s - NOW_S, self.context.air.changed_s), now_s)

    def _steady_since_s(self, flow_nm3_h: float | None, now_s: float) -> float:
        """Conditions are averaged over the last NOW_S, or for as long as the air has held still."""
        since_s = max(self._framed_s, now_s - NOW_S) + 1e-6
        for frame in reversed(self.context.frames.since(now_s - NOW_S)):
            if not self.context.air.is_same_flow(frame.air_nm3_h, flow_nm3_h):
                break
            since_s = frame.time_s
        return since_s

    def _held(self, here: Conditions, now_s: float) -> Findings:
        """With no probe reading."""
        held = self.context.held
        figures = {
            name: each for name in ("kla", "c_inf") if (each := held.recall(name, now_s, here))
        }
        return Findings(Phase.WAITING, {"c_inf": here.expected_c_inf} | figures)

    def _water_mg_l(self, found: Findings) -> Measurand:
        """In clean water: the reading, moved on by the probe's lag."""
        frames = self.context.frames
        now, before = frames[-1], frames.at(frames[-1].time_s - NOW_S / 3)
        stated_s = fmean(probe.lag_s or 0.0 for probe in self.context.health.counted)
        lag_s = found.figures.get("probe_time_constant", Measurand(stated_s)).value
        span_s = now.time_s - before.time_s
        ahead_mg_l = lag_s * (now.do_mg_l - before.do_mg_l) / span_s if span_s else 0.0
        return Measurand.with_sd(
            now.do_mg_l + ahead_mg_l, math.hypot(2 * USUAL_NOISE, ahead_mg_l / 4)
        )

    def _analysed_ote(self, now_s: float) -> Measurand | None:
        """The mean of the last NOW_S, if that gas left the tank at the present air flow."""
        frames, air = self.context.frames, self.context.air
        since_s = max(now_s - 2 * NOW_S, air.changed_s + flush_s(self._settings.offgas))
        otes = [frame.ote for frame in frames.since(since_s) if frame.ote]
        if not otes or air.is_off(frames[-1]):
            return None
        values = [ote.value for ote in otes]
        noise = (max(values) - min(values)) / len(values)
        shift = Measurand.with_sd(fmean(values) - values[-1], noise)
        return replace(total(otes[-1], shift), assumes=otes[-1].assumes)

    def _warnings(
        self,
        found: Findings,
        suspects: dict[str, str],
        left_out: set[str],
        here: Conditions,
        now_s: float,
    ) -> list[Note]:
        context = self.context
        notes = [
            Note(f"probe {name} {why}", "probe-suspect", name) for name, why in suspects.items()
        ]
        notes += [
            Note(f"probe {name} gives no reading", "probe-silent", name)
            for name in context.health.silent
            if name not in left_out
        ]
        notes += [*found.doubts, *found.warnings, *self._analyser.warnings]
        return notes + context.inputs.warnings(now_s) + advice.warnings(context, found, here)


def _standing(trace: Trace, now_s: float) -> tuple[float, float] | None:
    return (now_s, trace.latest()) if trace.deadband and trace.is_fresh(now_s) else None


def _shown(figures: dict[str, Measurand]) -> dict[str, Figure]:
    """In an estimate, even a value that is exact has both ends of an interval."""
    return {name: _bounded(as_figure(each, UNITS[name], name)) for name, each in figures.items()}


def _bounded(figure: Figure) -> Figure:
    """No figure of an estimate can be negative, or a share be over 100 %."""
    if figure.value is None:
        return figure
    most = 100.0 if figure.unit == "%" else math.inf
    if figure.value > most:
        return Figure.unavailable(figure.unit, "needs a volume and an air flow that can be true")
    value, low, high = (
        min(max(figure.value if each is None else each, 0.0), most)
        for each in (figure.value, figure.low, figure.high)
    )
    return replace(figure, value=value, low=low, high=high)
