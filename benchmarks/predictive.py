"""What a solve by `mpc` costs beside OSQP and Clarabel, on the loops of tests/data/mpc.json.

    pip install osqp clarabel
    python benchmarks/predictive.py

mcdisp's time is the processor time of a whole campaign on one thread, over its solves. The runs
start about a metre apart, so that those which fly together need different numbers of iterations.
The other solvers get the condensed problem, set up once, at the loosest tolerance that follows the
loop within 1 cm. Their time is what they report themselves, without Python's or that of the first
solve. OSQP starts from its last solution. Exits with status 1 if a limit is missed.
"""

import json
import os
import sys
import time
from pathlib import Path

import clarabel
import numpy as np
import osqp
from scipy import sparse
from scipy.linalg import expm

import mcdisp

CASES = json.loads((Path(__file__).parents[1] / "tests" / "data" / "mpc.json").read_text())["cases"]
RUNS, REPEATS, ACCURACY = 2048, 5, 0.01  # the last is in m
TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7)
LEAST_RATIO = {"OSQP": 3, "Clarabel": 10}
MU = 3.986004418e14


def scenario(case):
    law = {"kind": "mpc", "period": case["period"], "horizon": case["horizon"]}
    law |= {f"{x}_scale": case[f"max_{x}"] for x in ("position", "velocity", "acceleration")}
    law["max_acceleration"] = case["acceleration_limit"]
    hold = {"name": "go", "kind": "hold", "to": case["goal"][:3]}
    tables = {
        "time": {"step": case["period"]},
        "environment": {"truth": "hcw"},
        "target": {"orbit": {"a": (MU / case["mean_motion"] ** 2) ** (1 / 3), "i": "50 deg"}},
        "chaser": {"position": case["state"][:3], "velocity": case["state"][3:]},
        "control": law,
        "phases": [hold | {"duration": case["steps"] * case["period"]}],
        "dispersions": {"chaser.position": {"kind": "normal", "sigma": 1}},
    }
    if case["speed_limit"]:
        law["max_speed"] = case["speed_limit"]
    if angle := case["cone_half_angle_deg"]:
        law["constraints"], corridor = ["corridor"], {"half_angle": f"{angle} deg", "range": 500}
        tables["safety"] = {"port": {"axis": [0, -1, 0]}, "corridor": corridor}
    return mcdisp.Scenario(tables)


class Condensed:
    """min u' P u / 2 + q' u, with b - G u in the cones. u is the commands over their scale."""

    def __init__(self, case):
        n, count, system = case["mean_motion"], case["horizon"], np.eye(9, k=3)
        system[3, [0, 4]], system[4, 3], system[5, 2] = (3 * n * n, 2 * n), -2 * n, -n * n
        self.case, flow = case, expm(system * case["period"])[:6]
        self.a, self.b = flow[:, :6], flow[:, 6:] * case["max_acceleration"]
        powers = [np.linalg.matrix_power(self.a, k) for k in range(count + 1)]
        rows = [
            [powers[max(i - j, 0)] @ self.b * (j <= i) for j in range(count)] for i in range(count)
        ]
        effect, self.free = np.block(rows), np.vstack(powers[1:])
        weights = np.tile(np.repeat([case["max_position"], case["max_velocity"]], 3), count) ** -2.0
        self.pull = effect.T * weights
        self.hessian = sparse.csc_matrix(np.triu(self.pull @ effect + np.eye(3 * count)))
        limit = np.full(3 * count, case["acceleration_limit"] / case["max_acceleration"])
        pick = np.zeros((0, 6))  # what is limited of each state
        if case["speed_limit"]:
            pick = np.eye(3, 6, 3) / case["speed_limit"]
        if angle := case["cone_half_angle_deg"]:
            pick = np.eye(6)[[1, 0, 2]] * [[-np.tan(np.radians(angle))], [1], [1]]
        self.pick, self.limit = np.kron(np.eye(count), pick), limit
        self.by_command = self.pick @ effect

    def fly(self, solve):
        """The largest error of position, and the mean seconds of a solve after the first."""
        states, seconds = [np.array(self.case["state"])], []
        for _ in range(self.case["steps"]):
            free = self.free @ states[-1]
            gradient = self.pull @ (free - np.tile(self.case["goal"], self.case["horizon"]))
            commands, taken = solve(gradient, self.pick @ free)
            states.append(self.a @ states[-1] + self.b @ commands[:3])
            seconds.append(taken)
        errors = np.linalg.norm((np.array(states) - self.case["states"])[:, :3], axis=1)
        return errors.max(), np.mean(seconds[1:])

    def by_osqp(self, tolerance):
        solver, bound = osqp.OSQP(), np.append(self.limit, np.ones(len(self.pick)))
        matrix = sparse.csc_matrix(np.vstack([np.eye(len(self.limit)), self.by_command]))
        options = {"eps_abs": tolerance, "eps_rel": tolerance, "check_termination": 5}
        solver.setup(self.hessian, 0 * self.limit, matrix, -bound, bound, verbose=False, **options)

        def solve(gradient, limited):
            shift = np.append(0 * self.limit, limited)
            solver.update(q=gradient, l=-bound - shift, u=bound - shift)
            found = solver.solve(raise_error=False)
            return found.x, found.info.solve_time

        return solve

    def by_clarabel(self, tolerance):
        size, settings = len(self.limit), clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.presolve_enable = False, 1, False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        matrix = sparse.csc_matrix(np.vstack([np.eye(size), -np.eye(size), -self.by_command]))
        cones = [clarabel.NonnegativeConeT(2 * size), *[clarabel.SecondOrderConeT(3)] * (size // 3)]
        offsets = np.concatenate([self.limit, self.limit, np.ones(size)])
        solver = clarabel.DefaultSolver(
            self.hessian, np.ones(size), matrix, offsets, cones, settings
        )

        def solve(gradient, limited):
            solver.update(q=gradient, b=np.concatenate([self.limit, self.limit, limited]))
            start = time.perf_counter()  # its own time would include the set-up
            found = solver.solve()
            return np.array(found.x), time.perf_counter() - start

        return solve


def main():
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print("loop          other     tolerance  error m      us | mpc: error m  us iterations  ratio")
    missed = False
    for case in CASES:
        problem, own, other = Condensed(case), [], []
        name, make = "OSQP", problem.by_osqp
        if case["cone_half_angle_deg"]:
            name, make = "Clarabel", problem.by_clarabel
        tolerance = next(each for each in TOLERANCES if problem.fly(make(each))[0] < ACCURACY)
        mcdisp.run(flown := scenario(case), runs=RUNS, threads=1)
        for _ in range(REPEATS):  # in turn, so that both meet the same load
            start = time.process_time()
            result = mcdisp.run(flown, runs=RUNS, threads=1)
            own.append((time.process_time() - start) / float(result.mpc_solves.sum()))
            error, seconds = problem.fly(make(tolerance))
            other.append(seconds)
        errors = result.position_nominal.values - np.array(case["states"])[:, :3]
        own_error, ratio = np.linalg.norm(errors, axis=1).max(), min(other) / min(own)
        iterations = float(result.mpc_iterations.sum() / result.mpc_solves.sum())
        print(
            f"{case['name']:14}{name:10}{tolerance:9.0e}{error:9.1e}{1e6 * min(other):8.1f} |"
            f"{own_error:13.1e}{1e6 * min(own):5.1f}{iterations:11.1f}{ratio:7.1f}"
        )
        missed |= ratio < LEAST_RATIO[name] or own_error > ACCURACY
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
