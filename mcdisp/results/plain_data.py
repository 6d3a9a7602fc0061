"""Numbers as `summary`, `verify` and `--json` give them."""

import math
from typing import Any

import numpy as np


def json_numbers(values: Any) -> Any:
    """A number or an array as plain data, with None for what JSON cannot hold: NaN and infinity."""
    if np.ndim(values):
        return [json_numbers(value) for value in values]
    return float(values) if math.isfinite(values) else None
