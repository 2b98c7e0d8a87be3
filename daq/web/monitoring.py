"""The daemon's state for a monitoring system: what is wrong, and Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client import Metric, generate_latest

from daq.core.session import Json
from daq.science.figures import Status

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_HELP = {
    "healthy": "1 when /healthz finds nothing wrong.",
    "replay": "1 when this is a replay, and not the live tank.",
    "session_elapsed_seconds": "Time since the session began.",
    "reading": "A channel's latest value. Absent while it is bad or stale.",
    "reading_age_seconds": "Time since a channel's latest reading.",
    "estimate": "An estimated figure. Absent while it is unavailable.",
    "estimate_low": "The low end of a figure's 95 % interval.",
    "estimate_high": "The high end of a figure's 95 % interval.",
    "estimate_status": "1 for the status that a figure has, 0 for the others.",
    "estimate_age_seconds": "Time since the latest estimate.",
    "phase": "1, labelled with the phase that the tank is in.",
    "estimator_dropped_total": "Readings that the estimator skipped.",
    "device_up": "1 when a device's last poll gave usable readings.",
    "polls_total": "Polls of a device.",
    "poll_failures_total": "Polls of a device that failed.",
    "polls_missed_total": "Polls of a device that were due and not made.",
    "alarm_active": "1 for each active alarm.",
    "storage_up": "1 while the database can be written.",
    "storage_buffered_readings": "Readings that wait to be written.",
    "storage_lost_readings_total": "Readings that could not be stored.",
    "storage_free_bytes": "Free space on the database's disk.",
    "broker_connected": "1 while the MQTT broker is connected.",
}

_Sample = tuple[str, float | None, dict[str, str]]


def problems(state: Json) -> list[str]:
    """Whatever keeps readings from being taken, stored, estimated from or published."""
    found = [] if state["polling"] else ["polling has stopped"]
    found += [
        f"device {device['name']}: {device['reason']}"
        for device in state["devices"]
        if not (device["ok"] or device["by_eye"])
    ]
    for part, key in (("storage", "ok"), ("estimator", "ok"), ("broker", "connected")):
        if state[part] and not state[part][key]:
            found.append(f"{part}: {state[part]['reason']}")
    return found + [each["reason"] for each in state["alarms"] if each["name"] == "software-fault"]


class Metrics:
    """One state, as a Prometheus collector."""

    def __init__(self, state: Json) -> None:
        self._state = state

    def text(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> list[Metric]:
        families: dict[str, Metric] = {}
        for name, value, labels in _samples(self._state):
            if value is None:
                continue
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(f"oxydaq_{name.removesuffix('_total')}", _HELP[name], kind)
            families[name].add_sample(
                f"oxydaq_{name}", {"tank": self._state["tank"], **labels}, float(value)
            )
        return list(families.values())


def _samples(state: Json) -> Iterator[_Sample]:
    yield "healthy", not problems(state), {}
    yield "replay", state["replay"], {}
    yield "session_elapsed_seconds", state["elapsed_s"], {}
    for channel in state["channels"]:
        labels = {"channel": channel["id"], "unit": channel["unit"]}
        yield "reading", None if channel["stale"] else channel["value"], labels
        yield "reading_age_seconds", channel["age_s"], {"channel": channel["id"]}
    if estimate := state["estimate"]:
        yield "estimate_age_seconds", state["elapsed_s"] - estimate["elapsed_s"], {}
        yield from _estimate_samples(estimate)
    yield "estimator_dropped_total", state["estimator"]["dropped"], {}
    for device in state["devices"]:
        labels = {"device": device["name"]}
        yield "device_up", device["ok"], labels
        yield "polls_total", device["polls"], labels
        yield "poll_failures_total", device["failures"], labels
        yield "polls_missed_total", device["missed"], labels
    for alarm in state["alarms"]:
        yield "alarm_active", 1, {"alarm": alarm["name"]}
    storage = state["storage"]
    yield "storage_up", storage["ok"], {}
    yield "storage_buffered_readings", storage["buffered"], {}
    yield "storage_lost_readings_total", storage["lost"], {}
    yield "storage_free_bytes", storage["free_mb"] and storage["free_mb"] * 1e6, {}
    if state["broker"]:
        yield "broker_connected", state["broker"]["connected"], {}


def _estimate_samples(estimate: Json) -> Iterator[_Sample]:
    yield "phase", 1, {"phase": estimate["phase"]}
    for name, figure in estimate.items():
        if isinstance(figure, dict) and {"value", "status"} <= figure.keys():
            labels = {"figure": name, "unit": figure["unit"]}
            yield "estimate", figure["value"], labels
            yield "estimate_low", figure["low"], labels
            yield "estimate_high", figure["high"], labels
            for status in Status:
                labels = {"figure": name, "status": status.value}
                yield "estimate_status", figure["status"] == status, labels
