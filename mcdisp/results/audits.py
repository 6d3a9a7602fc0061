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


def finding(result: xr.Dataset, name: str) -> Finding:
    """That of the requirement with this name; an empty one if the result was not audited."""
    if not all(f"requirement_{key}" in result for key in VARIABLES):
        return Finding()
    names = result["requirement"].values.reshape(-1).tolist()
    if name not in names:
        return Finding()
    error, *words = (result[f"requirement_{k}"].values.flat[names.index(name)] for k in VARIABLES)
    return Finding(float(error), *map(str, words))
