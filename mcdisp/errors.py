"""The errors that bad input raises. The command line prints their text and exits with status 2."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """Something that the user gave cannot be used. The message says what, and how to mend it."""


class ScenarioError(InputError):
    """A scenario is unreadable or invalid."""


class ResultError(InputError):
    """A result file cannot be read or written."""


class ResultWarning(UserWarning):
    """Something that a reader of a result should know. The result holds it too."""


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the message of any ValueError that is raised inside."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from error


def suggestion(word: str, choices: Iterable[str], list_up_to: int = 12) -> str:
    """The end of a message: the choice nearest to a wrong word, or else all of a few choices."""
    choices = list(choices)
    if nearest := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"; did you mean '{nearest[0]}'?"
    return f"; the choices are {', '.join(choices)}" if 0 < len(choices) <= list_up_to else ""
