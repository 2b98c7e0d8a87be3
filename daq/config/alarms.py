"""The [[alarm]] tables."""

from drivers.table import Table


class AlarmConfig(Table):
    name: str
