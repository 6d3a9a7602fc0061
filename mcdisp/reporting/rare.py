"""What a verdict of `mcdisp.rare` has in place of a count of runs, in words."""

from collections.abc import Mapping
from typing import Any

CAVEAT = "A way to fail of which neither the metric nor a switch gives any sign can be missed."


def interval(verdict: Mapping[str, Any]) -> str:
    """The 90 % interval of the probability of failure."""
    low, high = verdict["failure_probability_low"], verdict["failure_probability_high"]
    return f"{low:.3g} to {high:.3g}" if low else f"below {high:.3g}"


def advice(verdict: Mapping[str, Any]) -> str:
    """Why a requirement is not verified."""
    confidence = f"at {100 * verdict['confidence']:.7g} % confidence"
    if verdict["verdict"] == "failed":
        least = 1 - verdict["upper_bound"]
        return f"it fails with a probability of at least {least:.3g}, {confidence}"
    return verdict["doubt"] or (
        f"the probability of failure may be as high as {1 - verdict['lower_bound']:.3g}, "
        f"{confidence}; more flights would narrow that"
    )


def evidence(verdict: Mapping[str, Any]) -> dict[str, str]:
    """The last cells of a requirement's row, by heading."""
    value = verdict["failure_probability"] if verdict["outcome"] == "reached" else None
    return {
        "fails with": "-" if value is None else f"{value:.3g}",
        "90 % interval": interval(verdict),
        "allowed": f"{1 - verdict['probability']:.3g}",
        "flights": f"{verdict['runs']:,}",
    }
