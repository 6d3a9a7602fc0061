"""Plans, kept beside the compiled programs so that later processes reuse them."""

import functools
import hashlib
import json
import pickle
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mcdisp.compile import cache, installation
from mcdisp.compile.identity import Description, digest
from mcdisp.compile.stored import Recent
from mcdisp.planning.dynamics import Burns

_recent = Recent(256)


def remembered(planner: Callable[..., Any]) -> Callable[..., Any]:
    """A planner whose result is kept whole, under its arguments and the installation.

    No name tells what a user's force computes, so a plan that depends on one is made each time.
    """

    @functools.wraps(planner)
    def plan(*arguments: Any) -> Any:
        description = Description()
        problem = planner.__module__, planner.__qualname__, description.of(arguments)
        if not description.is_complete:
            return planner(*arguments)
        installed = installation.fingerprint()
        name = f"planned-{digest((problem, installation.configuration(), installed))}"
        if (found := _recent.find(name)) is None:
            if installed is not None and (content := cache.read(name)) is not None:
                found = pickle.loads(content)
            else:
                found = jax.device_get(planner(*arguments))
                if installed is not None:
                    cache.write(name, pickle.dumps(found))
            _recent.keep(name, found)
        return found

    return plan


def load_plan(problem: tuple[object, ...]) -> Burns | None:
    """The burns kept for a problem, if any. The file may be damaged: fly it before trusting it."""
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
