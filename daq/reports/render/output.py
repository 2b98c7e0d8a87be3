"""The files that `-o` names. Only one of the same kind is replaced, so a slip costs no data."""

import os
import time
import zipfile
from itertools import count
from pathlib import Path

from daq.core.errors import InputError

WORKBOOK_CREATOR = "oxydaq report"
_STARTS = {
    "html": ("an HTML file", (b"<!doctype html", b"<html")),
    "png": ("a PNG picture", (b"\x89png",)),
    "svg": ("an SVG picture", (b"<svg", b'<?xml version="1.0" encoding="utf-8" standalone="no"?>')),
}


def new_path(kind: str) -> Path:
    stem = f"{kind}-{time.strftime('%Y-%m-%d')}"
    paths = (Path(f"{stem}.html" if n == 1 else f"{stem}-{n}.html") for n in count(1))
    return next(path for path in paths if not os.path.lexists(path))


def report_form(path: Path) -> str:
    """html or xlsx. It is asked before the work, so that a refusal comes at once."""
    form = "xlsx" if path.suffix.lower() == ".xlsx" else "html"
    _check(path, form)
    return form


def picture_form(path: Path) -> str:
    form = path.suffix.lower()[1:]
    if form not in ("png", "svg"):
        raise InputError(f"{path}: a plot is .png or .svg")
    _check(path, form)
    return form


def write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _check(path: Path, form: str) -> None:
    try:
        if not path.parent.is_dir():
            raise InputError(f"{path}: cannot be written: there is no such folder")
        if not (path.is_file() and path.stat().st_size):
            return
        if form == "xlsx":
            name, is_alike = "a workbook as a report wrote it", _is_our_workbook(path)
        else:
            name, starts = _STARTS[form]
            with path.open("rb") as file:
                is_alike = file.read(100).lstrip().lower().startswith(starts)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    if not is_alike:
        raise InputError(f"{path}: exists and is not {name}; choose another name")


def _is_our_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive, archive.open("docProps/core.xml") as properties:
            text = properties.read(10_000).decode(errors="replace")
    except (zipfile.BadZipFile, KeyError):
        return False
    # A spreadsheet program puts its user's name there, or none, when it saves.
    is_edited = "lastModifiedBy" in text and f"lastModifiedBy>{WORKBOOK_CREATOR}<" not in text
    return f"creator>{WORKBOOK_CREATOR}<" in text and not is_edited
