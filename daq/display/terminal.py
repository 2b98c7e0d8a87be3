"""Text that is safe to show in a terminal or a log."""


def printable(text: str) -> str:
    """Users' text with no line breaks or escape codes for a terminal to act on."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
