"""The config that a user would write for a scenario, and putting it in a file."""

import errno
import json
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from simulators.scenarios import Scenario

Tables = dict[str, Any]

_NOTICE = "Rewritten at each start, unless edited. Checksum "


def tank_tables(scenario: Scenario) -> Tables:
    spec = scenario.tank
    tank = {
        "name": scenario.name,
        "water": "process" if spec.our_mg_l_h else "clean",
        "volume": f"{1000 * spec.volume_m3:g} L",
        "temperature": f"{spec.temperature_c:g} degC",
        "pressure": f"{spec.pressure_kpa:g} kPa",
    }
    return merged({"tank": tank, "storage": {"path": "oxydaq.db"}}, scenario.known)


def merged(tables: Tables, changes: Mapping[str, Any]) -> Tables:
    """A table is updated key by key; a list of tables is added to."""
    result = dict(tables)
    for name, change in changes.items():
        if isinstance(change, list):
            result[name] = [*result.get(name, []), *change]
        else:
            result[name] = {**result.get(name, {}), **change}
    return result


def write_config(path: Path, scenario_name: str, tables: Tables) -> bool:
    """Returns False, and writes nothing, if this scenario's file is there and has been edited.

    Raises FileExistsError for any other file whose content would be lost.
    """
    if path.exists():
        heading, _, body = path.read_text("utf-8", errors="replace").partition("\n")
        if not heading.endswith(_NOTICE + _checksum(body)):
            if heading.startswith(_title(scenario_name)):
                return False
            raise FileExistsError(errno.EEXIST, "is another's file", path)
    body = "".join(_toml_lines(tables))
    write_whole(path, f"{_title(scenario_name)} {_NOTICE}{_checksum(body)}\n{body}")
    return True


def write_whole(path: Path, content: str) -> None:
    """Whoever is waiting for the file never sees a part of it."""
    draft = path.with_name(f".{path.name}.draft")
    draft.write_text(content, "utf-8")
    draft.replace(path)


def _title(scenario_name: str) -> str:
    return f"# The simulated {scenario_name} rig."


def _checksum(body: str) -> str:
    return f"{zlib.crc32(body.encode()):08x}"


def _toml_lines(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    inner: list[tuple[str, str, Mapping[str, Any]]] = []
    for key, value in table.items():
        name = prefix + key
        if isinstance(value, Mapping):
            inner.append((f"[{name}]", name, value))
        elif isinstance(value, list) and all(isinstance(each, Mapping) for each in value):
            inner += [(f"[[{name}]]", name, each) for each in value]
        else:
            yield f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
    for heading, name, content in inner:
        yield f"\n{heading}\n"
        yield from _toml_lines(content, name + ".")
