"""The errors that nullwatch explains to its user, in place of a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class NullwatchError(Exception):
    """Something failed while running. The message gives the cause and the remedy."""


class InputError(NullwatchError):
    """A file, key or option is wrong. Each problem names its place and its remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest known one, or else all of them."""
    choices = sorted(known)
    if nearest := get_close_matches(word, choices, n=1):
        return f"did you mean {nearest[0]!r}?"
    shown = ", ".join(choices[:20])
    return f"use one of: {shown}" + (", …" if len(choices) > 20 else "")
