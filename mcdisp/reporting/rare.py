"""The verdicts of a rare result in words, and in the terminal."""

from collections.abc import Mapping
from typing import Any

from mcdisp.reporting.terminal import number, print_table, print_warnings, say
from mcdisp.reporting.verdicts import condition, label

HEADER = ("Requirement", "verdict", "limits", "fails with", "90 % interval", "allowed", "flights")
CAVEAT = "A way to fail of which neither the metric nor a switch gives any sign can be missed."


def figures(verdict: Mapping[str, Any]) -> tuple[str, ...]:
    """A requirement's cells, after its limits."""
    value, low, high = (verdict[f"failure_probability{key}"] for key in ("", "_low", "_high"))
    return (
        "-" if value is None or verdict["outcome"] != "reached" else f"{value:.3g}",
        f"{low:.3g} to {high:.3g}" if low else f"below {high:.3g}",
        f"{1 - verdict['probability']:.3g}",
        f"{verdict['runs']:,}",
    )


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


def print_rare(outcome: Mapping[str, Any]) -> None:
    """Print what `mcdisp.verify` returns of a rare result."""
    verdicts = outcome["requirements"]
    say(f"{outcome['name']}: {headline(outcome)}, seed {outcome['seed']}", style="bold")
    rows = [(each["name"], label(each), condition(each), *figures(each)) for each in verdicts]
    print_table(HEADER, rows, words=3)
    say(CAVEAT)
    for each in verdicts:
        if not each["verified"]:
            style = "red" if each["verdict"] == "failed" else "yellow"
            say(f"\n{each['name']}: {advice(each)}", style=style)
        if worst := each["worst_runs"]:
            listed = ", ".join(f"{run['run']} ({number(run['value'])})" for run in worst)
            say(f"  failing flights of {each['name']}, to replay: {listed}")
    print_warnings(outcome["warnings"])
