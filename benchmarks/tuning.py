"""Tune two bundled campaigns without gradients, and verify each result on another seed.

    python benchmarks/tuning.py [walker] [berthing]

Each takes about five minutes on two cores, through the commands that a user would give.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import mcdisp

OTHER_SEED = "2027"


def walker() -> mcdisp.Scenario:
    """With the errors that give the paper's miss. The flight may take no longer than before."""
    errors = {
        "sensors.camera.relative_range_sigma": 0.16,
        "sensors.camera.angle_sigma": "0.05 rad",
        "sensors.camera.range_estimate": None,
        "actuator": {"kind": "ideal", "max_thrust": "4.4 mN", "specific_impulse": "95 s"},
        "pointing": None,
    }
    ekf = {"kind": "ekf", "model": "hcw", "process_noise": 1e-9}
    ekf |= {"position_sigma": [0.5, 10, 0.5], "velocity_sigma": "0.5 mm/s"}
    times = {
        "phases.approach.move": ["0.2 orbits", "1.5 orbits"],
        "phases.approach.observe": ["0.05 orbits", "1 orbit"],
    }
    table = {
        "parameters": ["navigation", "control.effort_weight", *times],
        "choices": {"navigation": [ekf]},
        "bounds": times,
        "minimize": {"miss_distance": 1},
        "limits": {"end_time": {"max": "23.51 orbits"}},
        "iterations": 24,
    }
    return mcdisp.load("walker-approach").set(errors | {"tune": table})


def berthing() -> mcdisp.Scenario:
    """The climb's times, two speeds, and the three holds' thresholds."""
    paths = ["climb.duration", "climb.corrections", "to_250.start_speed", "to_30.start_speed"]
    paths += [f"{hold}.until[0].max" for hold in ("acquire", "hold_250", "hold_30")]
    table = {"parameters": [f"phases.{path}" for path in paths], "minimize": {"delta_v": 1}}
    return mcdisp.load("station-berthing").set({"tune": table})


def main() -> None:
    studies = {"walker": walker, "berthing": berthing}
    for name in sys.argv[1:] or studies:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "start.toml").write_text(studies[name]().text)
            for command in (
                "tune start.toml -o tuned.toml",
                f"run tuned.toml --seed {OTHER_SEED} -q",
                "verify tuned.nc",
            ):
                line = [sys.executable, "-m", "mcdisp", *command.split()]
                subprocess.run(line, cwd=folder, check=not command.startswith("verify"))
            result = mcdisp.open(Path(folder, "tuned.nc"))
            for metric in ("miss_distance", "delta_v", "end_time"):
                print(f"mean {metric} on seed {OTHER_SEED}: {float(result[metric].mean()):.5g}")


if __name__ == "__main__":
    main()
