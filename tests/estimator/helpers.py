from dataclasses import replace

import pytest

from simulators.tank import Step
from testbed.trials import Trial

OFF_AND_ON = (Step(300, air=0), Step(600, air=1))


def trial(spec, duration_s, **more):
    """Estimates every 10 s, which is quicker and changes no result."""
    made = Trial(spec, duration_s, **more)
    return replace(made, estimator={"interval": "10 s"} | made.estimator)


def at(estimates, elapsed_s):
    return next(each for each in estimates if each.elapsed_s >= elapsed_s)


def statuses(estimate):
    return " ".join(each.status for each in (estimate.kla, estimate.c_inf, estimate.our))


def phases(estimates):
    """In order of first appearance."""
    return list(dict.fromkeys(each.phase.value for each in estimates))


def near(value, percent):
    return pytest.approx(value, rel=percent / 100)


def holds(figure, truth):
    return figure.low <= truth <= figure.high


def load(our_at, duration_s):
    """A script in which OUR follows a function of time."""
    return tuple(Step(t, our_mg_l_h=our_at(t)) for t in range(0, duration_s, 10))


def in_order(*scripts):
    return tuple(sorted((step for script in scripts for step in script), key=lambda s: s.at_s))


def known_miss(request, figure):
    """The rest of the test must fail. `figure` says by how much, and why."""
    request.applymarker(pytest.mark.xfail(reason=figure, strict=True, raises=AssertionError))
