"""A bundled campaign with `[software]` in place of `[control]`."""

import re

from mcdisp.errors import ScenarioError
from mcdisp.scenario.context import Problem
from mcdisp.scenario.scenario import Scenario
from mcdisp.starter.example import LIKE_PD, UNITS, pd_gains

_TABLE = '[software]\ninputs = ["estimate", "reference"]\noutputs = ["acceleration"]\n'
_NO_TUNING = "# [tune] named keys of [control]. A new one may name software.parameters.NAME.\n"


def with_software(name: str, text: str) -> Scenario:
    """The rest of its text is kept. Raises ScenarioError if a PD law cannot stand in."""
    settings = Scenario(text, name).settings
    cure = (
        f"start from another, as docking; or copy it with `mcdisp init {name}`, add a [software] "
        f"table, and run `mcdisp init {name}.toml --software LANGUAGE`"
    )
    if settings.control is None:
        raise ScenarioError(f"{name} has no [control] for software to stand in for; {cure}")
    if (kind := settings.control.kind) not in LIKE_PD:
        raise ScenarioError(f"{name} needs its {kind} law, and the example's is PD; {cure}")
    lines = [
        _TABLE,
        "# In SI. Each can be set, dispersed, swept and tuned.",
        "[software.parameters]",
    ]
    if kind != "pd":
        lines.insert(0, f"# The example's PD law stands in for the campaign's {kind}.")
    for key, values in pd_gains(settings).items():
        remark = f"  # {UNITS[key]}" * bool(UNITS[key])
        lines.append(f"{key} = {values if len(values) > 1 else values[0]}{remark}")
    text = _replaced(text, "control", "\n".join(lines) + "\n")
    return Scenario(_replaced(text, "tune", _NO_TUNING), name)


def check_has_software(scenario: Scenario) -> None:
    """Raise ScenarioError, with the table to add, if it lacks one."""
    if scenario.settings.software is None:
        place = " in place of [control]" * (scenario.settings.control is not None)
        error = scenario.error(
            Problem("software", f"this table must say what your code reads and gives; add{place}")
        )
        raise ScenarioError("\n  ".join([str(error), *_TABLE.splitlines()]))


def _replaced(text: str, table: str, new: str) -> str:
    """A table runs from the comment above it to the first empty line."""
    return re.sub(rf"(?m)^(#.*\n)*\[{table}\].*\n(.+\n)*", lambda _: new, text)
