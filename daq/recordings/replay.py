"""A recording run through the estimator, flat out or at a set speed."""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from daq.config.tank import Settings
from daq.core.errors import InputError
from daq.core.session import Item, Json, Recording
from daq.estimator.estimator import Estimator
from daq.estimator.result import Estimate

_LONGEST_SLEEP_S = 3600


def replay(
    recording: Recording,
    settings: Settings,
    speed: float | None = None,
    *,
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[Estimate]:
    """Every estimate. The last is the final one, which replaces any other of its instant."""
    estimator = Estimator(settings, recording.timeline, recording.earlier)
    batches: Iterable[tuple[float, Iterable[Item]]] = [(recording.span_s[0], recording.items())]
    if speed:
        batches = groupby(recording.items(), key=lambda item: item.elapsed_s)
    began_s = clock()
    held = None
    for elapsed_s, items in batches:
        if held:
            yield held
            held = None
        due_s = began_s + (elapsed_s - recording.span_s[0]) / (speed or 1)
        while (wait_s := due_s - clock()) > 0:
            sleep(min(wait_s, _LONGEST_SLEEP_S))
        for estimate in estimator.feed(items):
            if held:
                yield held
            held = estimate
    final = estimator.finish()
    if held and held.elapsed_s != final.elapsed_s:
        yield held
    yield final


def with_model(settings: Settings, model: str | None) -> Settings:
    if model is None:
        return settings
    if model not in ("asce", "lee"):
        raise InputError("--model: must be asce or lee")
    estimator = settings.estimator.model_copy(update={"model": model})
    return settings.model_copy(update={"estimator": estimator})


def figures_of(estimate: Json) -> dict[str, Json]:
    return {
        name: value
        for name, value in estimate.items()
        if isinstance(value, dict) and "unit" in value and "status" in value
    }


class JsonLines:
    """Most estimates repeat the one before but for the time, so the rest is encoded only once."""

    def __init__(self) -> None:
        self._rest: Json = {}
        self._encoded = ""

    def line(self, estimate: Json) -> str:
        rest = estimate.copy()
        when = {key: rest.pop(key) for key in ("time", "elapsed_s")}
        if rest != self._rest:
            self._rest, self._encoded = rest, json.dumps(rest, allow_nan=False)
        return f"{json.dumps(when)[:-1]}, {self._encoded[1:]}"
