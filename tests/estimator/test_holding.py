"""Between transients, and from one session to the next."""

import pickle
from itertools import groupby

from daq.core.session import Mark, Timeline
from daq.estimator.estimator import Estimator
from drivers.reading import Channel, Quantity, Reading
from simulators.tank import Step, TankSpec
from testbed.trials import AIR, steady_sludge
from tests.estimator.helpers import OFF_AND_ON, at, holds, near, statuses, trial

DO = Channel.of("do1", Quantity.DO)
TEMPERATURE = Channel.of("do1", Quantity.TEMPERATURE)


def width(figure):
    return figure.high - figure.low


def test_kla_is_held_with_a_widening_interval_while_our_is_tracked():
    script = (*OFF_AND_ON, Step(4000, our_mg_l_h=52))
    estimates = trial(steady_sludge(script=script), 7200, interval_s=2).estimates()
    before, after = at(estimates, 3900), estimates[-1]
    assert statuses(before) == statuses(after) == "held held held"
    assert after.kla.as_of == before.kla.as_of is not None
    assert after.kla.value == near(12, 4)
    assert width(after.kla) > 1.5 * width(before.kla)
    assert (before.our.value, after.our.value) == (near(40, 4), near(52, 4))
    assert not any(each.kla.status == "measured" for each in estimates if each.elapsed_s > 3900)


def after_a_run(readings, later_s=60.0, marks=(), channels=(AIR,)):
    """The estimate of a new session that starts with the result of a 40 /h clean-water run."""
    test = trial(TankSpec(kla_per_h=40), 500, channels=channels)
    earlier = test.estimates()[-1]
    timeline = Timeline([(0.0, 1.8e9 + 500 + later_s)])
    estimator = Estimator(test.settings, timeline, earlier.as_json())
    items = [
        Reading(channel, t, value) for t in range(1, 20) for channel, value in readings.items()
    ]
    list(estimator.feed([*marks, *items]))
    return earlier, estimator.finish()


def test_a_held_kla_follows_air_flow_and_temperature():
    earlier, same = after_a_run({DO: 9.3, AIR: 0.12})
    assert (same.kla.status, same.kla.as_of) == ("held", earlier.time)
    assert same.kla.value == near(earlier.kla.value, 0.3)
    assert same.last_measured == earlier.last_measured

    _, changed = after_a_run({DO: 8.4, AIR: 0.24, TEMPERATURE: 25.0})
    assert changed.kla.value == near(earlier.kla.value * 2**0.8 * 1.024**5, 0.3)
    assert changed.kla.low < 40 * 2**0.65 * 1.024**5 < 40 * 2**0.95 * 1.024**5 < changed.kla.high
    assert changed.c_inf.value == near(earlier.c_inf.value * 8.263 / 9.092, 0.1)


def test_a_held_kla_is_dropped_when_too_old_or_when_the_air_changes_unmeasured():
    assert after_a_run({DO: 9.3}, later_s=3e7)[1].kla.status == "unavailable"
    changed = after_a_run({DO: 9.3}, marks=[Mark(0.5, "air change")], channels=())[1]
    assert changed.kla.status == "unavailable"


def test_the_air_flow_law_is_fitted_from_the_runs():
    script = (Step(500, air=2.5, sulfite_mg_l=35), Step(1000, air=5))
    last = trial(TankSpec(kla_per_h=40, air_exponent=0.6, script=script), 1100).estimates()[-1]
    assert (last.kla.status, last.kla.value) == ("held", near(40 * 5**0.6, 3))
    assert holds(last.kla, 40 * 5**0.6)


def test_estimates_do_not_depend_on_how_readings_are_batched():
    test = trial(steady_sludge(script=OFF_AND_ON), 900)
    estimator = Estimator(test.settings, Timeline([(0.0, 1.8e9)]))
    instants = (list(group) for _, group in groupby(test.items(), lambda item: item.elapsed_s))
    one_by_one = [each for instant in instants for each in estimator.feed(reversed(instant))]
    assert [*one_by_one, estimator.finish()] == test.estimates()


def test_state_does_not_grow_with_the_session():
    spec = steady_sludge(60, 150, script=(Step(200, air=0), Step(300, air=1)), repeat_s=6000)
    test = trial(spec, 41000, interval_s=4, estimator={"interval": "600 s"})
    estimator = Estimator(test.settings, Timeline())
    sizes = [
        len(pickle.dumps(estimator))
        for estimate in estimator.feed(test.items())
        if estimate.elapsed_s in (22200, 40200)
    ]
    assert sizes[1] < 1.02 * sizes[0]
