"""The [storage] table."""

from pathlib import Path

from pydantic import Field

from drivers.table import FilePath, Table


class StorageConfig(Table):
    path: FilePath = Field(Path("oxydaq.db"), validate_default=True)
