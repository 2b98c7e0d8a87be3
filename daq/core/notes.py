"""A sentence for people, with a code for programs."""

from typing import Self

LEFT_OUT = "left-out"  # the reason of a reading that someone excluded, which is not at fault


class Note(str):
    """It is shown and stored as its text. Logic reads the code, so the text may be reworded."""

    code: str  # such as "probe-slow"
    subject: str  # the probe or channel that it concerns, if any

    def __new__(cls, text: str, code: str = "", subject: str = "") -> Self:
        note = super().__new__(cls, text)
        note.code, note.subject = code, subject
        return note


def code_of(text: str) -> str:
    """Empty for a plain sentence."""
    return text.code if isinstance(text, Note) else ""
