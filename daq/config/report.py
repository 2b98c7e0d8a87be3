"""The [report] table."""

from typing import Literal

from drivers.table import Table


class ReportConfig(Table):
    units: Literal["metric", "us"] = "metric"
