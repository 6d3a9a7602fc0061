"""What passive safety and the allocation of thrusters cost, on one thread.

    python benchmarks/searches.py [--runs 480]

Each row is a bundled campaign's CPU time over that of the same flight without the search: with no
`[safety.passive]`, or with an ideal actuator in place of its thrusters and their fault.
"""

import argparse

from timing import best_seconds

import mcdisp


def without_passive_safety(scenario: mcdisp.Scenario) -> mcdisp.Scenario:
    """The same flight, with no drifts."""
    return scenario.set({"safety.passive": None})


def without_thrusters(scenario: mcdisp.Scenario) -> mcdisp.Scenario:
    """The commanded force and torque are given as they are."""
    own = {f"dispersions.{k}": None for k in scenario.settings.dispersions if "thruster" in k}
    return scenario.set(own | {"actuator": {"kind": "ideal"}, "faults": None})


ROWS = {
    "docking": without_passive_safety,
    "station-berthing": without_passive_safety,
    "docking-six-dof": without_thrusters,
}


def main() -> None:
    """Print a line for each row."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=480)
    runs = parser.parse_args().runs
    print(f"{'':18}{'us a run':>10}{'ratio':>8}")
    for name, reduce in ROWS.items():
        whole = mcdisp.load(name).set({"requirements": None})
        seconds = best_seconds({"with": whole, "without": reduce(whole)}, runs)
        own, other = (best for _, best in seconds.values())
        what = reduce.__name__.replace("_", " ")
        print(f"{name:18}{own / runs * 1e6:10.0f}{own / other:8.2f}  to the same {what}")


if __name__ == "__main__":
    main()
