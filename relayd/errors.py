"""The errors that a user can mend, and how users' own text is shown in them."""

import os

_LONGEST_QUOTE = 80


class InputError(ValueError):
    """A fault in the user's file or options. The message gives its place and cause."""


class FieldError(InputError):
    """What a struct's own checks raise. `where` leads to the key, so that a reader can give its line."""

    def __init__(self, message: str, *where: str | int) -> None:
        super().__init__(message)
        self.where = where


class InUse(Exception):
    """Something else holds what the daemon needs. That may pass, unlike a bad configuration."""


def shown(text: str) -> str:
    """Users' text in a message: quoted, short, and with its control characters spelt out."""
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "..."
    return f'"{printable(text)}"'


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def stderr_is_journal() -> bool:
    """Whether systemd's journal reads standard error. If so, a line may start with its priority."""
    journal = os.environ.get("JOURNAL_STREAM")
    if not journal:
        return False
    stream = os.fstat(2)
    return journal == f"{stream.st_dev}:{stream.st_ino}"
