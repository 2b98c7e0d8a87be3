"""A session id, `last` or a file, opened as a recording."""

from pathlib import Path

from daq.config.file import Config
from daq.config.tank import Settings
from daq.recordings.logger_file import read_plain
from daq.recordings.options import NO_OPTIONS, FileOptions
from daq.session import Recording


def open_source(source: str, config: Config, options: FileOptions = NO_OPTIONS) -> Recording:
    if source == "last" or source.isdecimal():
        from daq.store.reader import Reader

        return Reader(config.storage.path).recording(source, calibration=options.calibration)
    return read_plain(Path(source), options)


def settings_for(recording: Recording, config: Config) -> Settings:
    """Those that a session ran with; for a file, the config's."""
    if "tank" in recording.snapshot:
        return Settings.from_snapshot(recording.snapshot)
    return config.settings
