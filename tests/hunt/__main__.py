"""The command behind `make hunt`. Its exit status is 1 if it finds anything."""

import argparse
import collections
import functools
import itertools
import multiprocessing
import os
import secrets
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hunt.generator import Case
from hunt.relations import RELATIONS
from hunt.search import Finding, Tally, examine, shrunk


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="hunt", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=secrets.randbelow(10**6), help="a fresh one if omitted")
    add("--count", type=int, default=300, help="how many scenarios")
    add("--first", type=int, default=0, help="the number of the first")
    add("--stride", type=int, default=1, help="between their numbers; 10 gives a structure each")
    add("--only", nargs="+", default=[], choices=RELATIONS, metavar="RELATION")
    add("--output", type=Path, default=Path("build/hunt"), help="the folder for findings")
    add("--jobs", type=int, default=os.cpu_count(), help="processes")
    add("--shrink", type=float, default=120, help="seconds for each relation's first finding")
    return parser


def _mapped(work: Callable[[Any], Any], tasks: Iterable[Any], jobs: int) -> Iterator[Any]:
    if jobs == 1:
        yield from map(work, tasks)
        return

    # Compiled programs are never freed, and `max_tasks_per_child` can hang before Python 3.14.
    def in_new_process(task: Any) -> Any:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(work, task).result()

    with ThreadPoolExecutor(jobs) as threads:
        yield from threads.map(in_new_process, tasks)


def _report(cases: list[Case], tally: Tally, folder: Path) -> None:
    print(
        f"{cases[0].number}-{cases[-1].number} {cases[0].mission}: {tally.flown} flown, "
        f"{tally.vouched} with a verdict, {tally.seconds:.0f} s"
    )
    for refusal in tally.refused:
        print(f"  refused {refusal}")
    paths = {finding.write(folder): finding for finding in tally.findings}
    for relation in dict.fromkeys(finding.relation for finding in tally.findings):
        first, *more = (path for path, each in paths.items() if each.relation == relation)
        problem = " ".join(paths[first].problems[0].split())
        print(f"  {first.name}{f' and {len(more)} more' if more else ''}: {problem}")
    sys.stdout.flush()


def main(arguments: list[str] | None = None) -> int:
    """Hunt, print what is found, and return the exit status."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if min(options.seed, options.first) < 0 or min(options.count, options.stride, options.jobs) < 1:
        parser.error("--seed and --first must be at least 0; --count, --stride and --jobs, 1")
    print(f"seed {options.seed}", flush=True)
    cases = (Case(options.seed, options.first + k * options.stride) for k in range(options.count))
    groups = [list(group) for _, group in itertools.groupby(cases, lambda case: case.structure)]
    tallies, work = list[Tally](), functools.partial(examine, only=options.only)
    for group, tally in zip(groups, _mapped(work, groups, options.jobs), strict=True):
        _report(group, tally, options.output)
        tallies.append(tally)

    findings = [finding for tally in tallies for finding in tally.findings]
    checks = collections.Counter(name for tally in tallies for name in tally.checked)
    broken = collections.Counter(finding.relation for finding in findings)
    for name in sorted(checks | broken):
        print(f"{name:16} {checks[name]:4} checked {broken[name]:4} broken")
    flown, vouched = (sum(getattr(each, key) for each in tallies) for key in ("flown", "vouched"))
    print(f"{flown} of {options.count} flown, {vouched} with a verdict, {len(findings)} findings")
    firsts: dict[str, Finding] = {each.relation: each for each in reversed(findings)}
    if options.shrink > 0:
        smaller = functools.partial(shrunk, seconds=options.shrink)
        for finding in _mapped(smaller, firsts.values(), options.jobs):
            print(f"shrunk to {finding.write(options.output)}", flush=True)
    return int(bool(findings) or not flown)


if __name__ == "__main__":
    sys.exit(main())
