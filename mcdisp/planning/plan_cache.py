"""Searched plans, kept beside the compiled programs so that later processes reuse them."""

import functools
import hashlib
import json
from importlib import metadata
from pathlib import Path

import numpy as np

from mcdisp.compile import cache
from mcdisp.planning.dynamics import Burns


def load_plan(problem: tuple[object, ...]) -> Burns | None:
    """The plan kept for a problem, if any. The file may be damaged: fly it before trusting it."""
    try:
        rows = np.array(json.loads(cache.read(_name(problem)) or b""), float)
    except (TypeError, ValueError):
        return None
    whole = rows.shape[1:] == (4,) and np.isfinite(rows).all()
    return Burns(rows[:, 0], rows[:, 1:]) if whole else None


def store_plan(problem: tuple[object, ...], burns: Burns) -> None:
    """Keep a plan, if there is somewhere to keep it. The problem is known by its `repr`."""
    cache.write(_name(problem), json.dumps(np.column_stack(burns).tolist()).encode())


def _name(problem: tuple[object, ...]) -> str:
    return f"plan-{hashlib.sha256(_planner() + repr(problem).encode()).hexdigest()}"


@functools.cache
def _planner() -> bytes:
    """Another planner may find another plan."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return metadata.version("mcdisp").encode() + b"".join(map(Path.read_bytes, sources))
