"""The [web] table."""

from drivers.table import Table


class WebConfig(Table):
    listen: str = "127.0.0.1:8080"
