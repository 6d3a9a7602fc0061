"""What the audit adds to a warm `mcdisp run`.

    python benchmarks/audit.py [CAMPAIGN]

The whole command is timed with the campaign's requirements and without them, in turn.
"""

import subprocess
import sys
import tempfile
import time

ROUNDS = 5


def seconds(folder: str, *arguments: str) -> float:
    command = [sys.executable, "-m", "mcdisp", "run", *arguments, "-o", "x.nc", "--force", "-q"]
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def main(campaign: str = "docking") -> None:
    with tempfile.TemporaryDirectory() as folder:
        rounds = [
            (seconds(folder, campaign), seconds(folder, campaign, "--set", "requirements=[]"))
            for _ in range(ROUNDS + 1)
        ]
    audited, plain = map(min, zip(*rounds[1:], strict=True))  # the first round compiles
    print(f"{campaign}: {audited:.2f} s audited, {plain:.2f} s not; ratio {audited / plain:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
