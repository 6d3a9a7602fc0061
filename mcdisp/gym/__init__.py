"""A scenario as a Gymnasium environment. It needs the extra `gym`."""

import importlib.util

if importlib.util.find_spec("gymnasium") is None:
    raise ModuleNotFoundError(
        "mcdisp.gym needs Gymnasium: pip install 'mcdisp[gym]'", name="gymnasium"
    )

from mcdisp.gym.vector_env import VectorEnv

__all__ = ["VectorEnv"]
