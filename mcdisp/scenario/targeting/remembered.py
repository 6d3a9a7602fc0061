"""Searched plans, kept beside the compiled programs so that later processes reuse them."""

import contextlib
import functools
import hashlib
import json
import tempfile
from importlib import metadata
from pathlib import Path

import jax
import numpy as np

from mcdisp.scenario.targeting.dynamics import Burns


def recall(problem: tuple[object, ...]) -> Burns | None:
    """The plan kept for a problem, if any. The file may be damaged: fly it before trusting it."""
    if (path := _path(problem)) is None:
        return None
    try:
        rows = np.array(json.loads(path.read_text()), float)
    except (OSError, TypeError, ValueError):
        return None
    whole = rows.shape[1:] == (4,) and np.isfinite(rows).all()
    return Burns(rows[:, 0], rows[:, 1:]) if whole else None


def remember(problem: tuple[object, ...], burns: Burns) -> None:
    """Keep a plan, if there is somewhere to keep it. The problem is known by its `repr`."""
    if (path := _path(problem)) is None:
        return
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        scratch = Path(folder) / path.name
        scratch.write_text(json.dumps(np.column_stack(burns).tolist()))
        scratch.replace(path)


def _path(problem: tuple[object, ...]) -> Path | None:
    config = jax.config.values
    if not (config["jax_enable_compilation_cache"] and config["jax_compilation_cache_dir"]):
        return None
    name = hashlib.sha256(_planner() + repr(problem).encode()).hexdigest()
    return Path(config["jax_compilation_cache_dir"]) / f"plan-{name}.json"


@functools.cache
def _planner() -> bytes:
    """Another planner may find another plan."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return metadata.version("mcdisp").encode() + b"".join(map(Path.read_bytes, sources))
