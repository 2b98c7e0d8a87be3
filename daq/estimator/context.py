"""The state that the clean-water and the process-water method both work from."""

from collections import defaultdict

from daq.config.tank import Settings
from daq.core.session import Timeline
from daq.estimator.air import Air
from daq.estimator.events import Events
from daq.estimator.frames import KEPT, Frames
from daq.estimator.held import HeldValues
from daq.estimator.inputs import Inputs
from daq.estimator.probe_health import Health, LagWatch
from daq.estimator.pulses import PulseLog

EVENTS_KEPT = 32


class Context:
    def __init__(self, settings: Settings, timeline: Timeline) -> None:
        self.settings = settings
        self.inputs = Inputs(settings)
        self.frames = Frames(maxlen=KEPT)
        self.events = Events(maxlen=EVENTS_KEPT)
        self.air = Air(self.frames, self.events)
        self.held = HeldValues(settings, timeline)
        self.health = Health([], [], {}, frozenset(), [])
        self.lags = LagWatch()
        self.pulses: dict[str, PulseLog] = defaultdict(PulseLog)  # by probe
