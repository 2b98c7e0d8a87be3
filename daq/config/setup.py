"""A guided test's set-up, laid over the config that its sessions ran with."""

from daq.core.session import Json

SETUP_KEY = "guided_test"  # in a snapshot. It holds "tank", "report", "sessions" and "changes"


def with_setup(snapshot: Json, setup: Json | None) -> Json:
    if not setup:
        return snapshot
    tables = {key: snapshot.get(key, {}) | setup.get(key, {}) for key in ("tank", "report")}
    return snapshot | tables | {SETUP_KEY: setup}
