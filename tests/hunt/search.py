"""Checking generated scenarios, and shrinking those that break a relation."""

import dataclasses
import textwrap
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import mcdisp
from hunt.dice import Tables
from hunt.flight import Flight
from hunt.generator import Case, toml
from hunt.relations import RELATIONS, chosen, failure
from hunt.shrink import shrink

FLYING = "flying"  # stands for a relation: a valid scenario is flown or refused, and never crashes


class Finding(NamedTuple):
    """A scenario that breaks a relation."""

    case: Case
    relation: str
    problems: list[str]
    tables: Tables

    def write(self, folder: Path) -> Path:
        """Save its scenario, under a comment that says what is wrong."""
        case = self.case
        path = folder / f"{self.relation}-{case.seed}-{case.number}.toml"
        heading = (
            f"Seed {case.seed}, scenario {case.number} ({case.mission}) breaks {self.relation}:"
        )
        lines = (line for each in (heading, *self.problems[:4]) for line in textwrap.wrap(each, 98))
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(f"# {line}\n" for line in lines) + toml(self.tables))
        return path


@dataclasses.dataclass
class Tally:
    """What came of some scenarios."""

    findings: list[Finding] = dataclasses.field(default_factory=list)
    checked: list[str] = dataclasses.field(default_factory=list)  # a relation's name for each check
    refused: list[str] = dataclasses.field(default_factory=list)  # why no plan was found
    flown: int = 0
    vouched: int = 0  # of those flown, the ones with a verdict of "verified"
    seconds: float = 0.0


def examine(cases: Sequence[Case], only: Collection[str] = ()) -> Tally:
    """Check each case against the relations chosen for it, or against `only` those that apply."""
    tally, start = Tally(), time.monotonic()
    for case in cases:
        tables = case.tables()
        try:
            flight = Flight(tables)
            tally.vouched += any(verdict["verified"] for verdict in flight.verdicts)
        except mcdisp.ScenarioError as error:
            tally.refused.append(f"scenario {case.number}: {error}")
            continue
        except Exception as error:
            tally.findings.append(Finding(case, FLYING, [failure(error)], tables))
            continue
        tally.flown += 1
        named = [RELATIONS[name] for name in only if RELATIONS[name].applies(tables)]
        for relation in named if only else chosen(tables, case.dice()):
            tally.checked.append(relation.name)
            if problems := relation.problems(flight):
                tally.findings.append(Finding(case, relation.name, problems, tables))
    tally.seconds = time.monotonic() - start
    return tally


def problems_of(tables: Tables, relation: str) -> list[str]:
    """How a scenario breaks one relation."""
    if relation != FLYING and not RELATIONS[relation].applies(tables):
        return []
    try:
        flight = Flight(tables)
    except mcdisp.ScenarioError:
        return []
    except Exception as error:
        return [failure(error)] if relation == FLYING else []
    return [] if relation == FLYING else RELATIONS[relation].problems(flight)


def shrunk(finding: Finding, seconds: float) -> Finding:
    """With a smaller scenario that breaks the relation in the same way."""
    latest = finding.problems

    def way(problems: list[str]) -> set[str]:
        """Each problem's first words, but for the number of its run."""
        return {each.split(": ", each.startswith("run "))[-1].split()[0] for each in problems}

    def fails(tables: Tables) -> bool:
        nonlocal latest
        problems = problems_of(tables, finding.relation)
        if is_same := bool(way(problems) & way(finding.problems)):
            latest = problems
        return is_same

    tables = shrink(finding.tables, fails, seconds)
    return finding._replace(problems=latest, tables=tables)
