"""What the audit found of each requirement, as a result holds it."""

import math
from typing import NamedTuple

import xarray as xr


class Finding(NamedTuple):
    """Of one requirement. Each field is the variable `requirement_FIELD`."""

    method_error: float = math.nan  # the largest change of the metric; NaN without an audit
    remedy: str = ""  # what would make that smaller
    audit_doubt: str = ""  # why no run can count as passing, whatever its margin


VARIABLES = {
    "method_error": ("as the metric", "largest change of the metric that the audit found"),
    "remedy": ("1", "what would make that change smaller"),
    "audit_doubt": ("1", "what the audit found that withholds the verdict"),
}


def findings(result: xr.Dataset) -> dict[str, Finding]:
    """Those that a result holds, by the requirement's name."""
    columns = ["requirement", *(f"requirement_{key}" for key in VARIABLES)]
    if not all(name in result for name in columns):
        return {}
    rows = zip(*(result.variables[name].values.flat for name in columns), strict=True)
    return {str(name): Finding(float(error), *map(str, words)) for name, error, *words in rows}


def finding(result: xr.Dataset, name: str) -> Finding:
    """That of the requirement with this name; an empty one if the result was not audited."""
    return findings(result).get(name, Finding())
