"""The verdicts of a rare result, in words. `outcome` is what `mcdisp.verify` returns."""

from collections.abc import Mapping
from typing import Any

from mcdisp.reporting.blocks import Blocks, Heading, Note, Notice, Table
from mcdisp.reporting.verdicts import TONES, listed, stated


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


def headline(outcome: Mapping[str, Any]) -> str:
    """How many requirements are verified."""
    verdicts = outcome["requirements"]
    count = f"{sum(each['verified'] for each in verdicts)} of {len(verdicts)}"
    return f"{count} requirements verified by {outcome['runs']:,} flights of subset simulation"


def probabilities(outcome: Mapping[str, Any]) -> Table:
    """Each requirement's verdict and probability of failure."""
    rows = []
    for each in outcome["requirements"]:
        value = each["failure_probability"] if each["outcome"] == "reached" else None
        estimate = {
            "fails with": "-" if value is None else f"{value:.3g}",
            "90 % interval": interval(each),
            "allowed": f"{1 - each['probability']:.3g}",
            "flights": f"{each['runs']:,}",
        }
        rows.append(stated(each) | estimate)
    caveat = "A way to fail of which neither the metric nor a switch gives any sign can be missed."
    return Table.of(rows, 3, caveat)


def overview(outcome: Mapping[str, Any]) -> Blocks:
    """What `mcdisp rare` prints."""
    yield Heading(f"{outcome['name']}: {headline(outcome)}, seed {outcome['seed']}")
    yield probabilities(outcome)
    for each in outcome["requirements"]:
        if not each["verified"]:
            yield Note(f"{each['name']}: {advice(each)}", TONES[each["verdict"]])
        if worst := each["worst_runs"]:
            yield Note(f"  failing flights of {each['name']}, to replay: {listed(worst)}")
    yield from map(Notice, outcome["warnings"])
