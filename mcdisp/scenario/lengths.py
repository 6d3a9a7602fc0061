"""The limit on the entries of a table or a list, from which arrays are exempt."""

from collections.abc import Sized
from typing import Any

MOST_ENTRIES = 256  # nor does it bind the values of a dispersion


def check_lengths(value: Any) -> None:
    """Raise ValueError if a list, or one in it, is too long for anything but an array."""
    if isinstance(value, list):
        if len(value) > MOST_ENTRIES:
            raise ValueError(too_long(value))
        for item in value:
            check_lengths(item)


def too_long(value: Sized) -> str:
    """The error for a table or a list that is past the limit."""
    return f"it has {len(value):,} entries, and the limit is {MOST_ENTRIES}"
