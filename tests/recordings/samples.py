"""Making small files, and reading back what matters about them."""

from daq.config.file import load_config
from daq.recordings.options import FileOptions
from daq.recordings.source import open_source
from daq.session import Mark


def read(folder, content, config=None, **options):
    path = folder / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return open_source(str(path), config or load_config(None), FileOptions(**options))


def points(recording):
    """(elapsed seconds, value) by channel id."""
    found = {channel.id: [] for channel in recording.channels}
    for item in recording.items():
        if not isinstance(item, Mark):
            value = None if item.value is None else round(item.value, 9)
            found[item.channel.id].append((item.elapsed_s, value))
    return found


def notes(recording):
    return "\n".join(recording.notes)
