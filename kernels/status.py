"""How a run ended."""

import enum


class Status(enum.IntEnum):
    """A run keeps the first status other than OK that it meets. The numbers are in result files."""

    OK = 0
    NOT_FINITE = 1
    REENTRY = 2
    NO_SOLUTION = 3
    IMPOSSIBLE_DRAW = 4
    DIVERGED = 5
    IMPOSSIBLE_PROPULSION = 6
    SOFTWARE_FAILURE = 7
