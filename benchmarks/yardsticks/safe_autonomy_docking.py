"""Steps a processor second of safe-autonomy-simulation's docking vehicle, as JSON by integrator.

It needs an environment of its own, since that package holds NumPy at 1.26.
"""

import json
import sys
import time

import numpy as np
from safe_autonomy_simulation.sims.spacecraft import CWHSpacecraft


def rate(method: str, seconds: float) -> float:
    """Of the bare vehicle under random thrust: it has no reward, no end and no reset."""
    chaser = CWHSpacecraft("chaser", position=np.array([100.0, 0, 0]), integration_method=method)
    thrusts = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    start, steps = time.process_time(), 0
    while time.process_time() - start < seconds:
        for thrust in thrusts:
            chaser.add_control(thrust)
            chaser.step(1.0)
        steps += len(thrusts)
    return steps / (time.process_time() - start)


if __name__ == "__main__":
    print(json.dumps({method: rate(method, float(sys.argv[1])) for method in ("RK45", "Euler")}))
