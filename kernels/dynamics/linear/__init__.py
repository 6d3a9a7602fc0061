"""Linear models of relative motion, by the names that scenarios use."""

from mcdisp.kernels.dynamics.linear.base import LinearModel
from mcdisp.kernels.dynamics.linear.hcw import Hcw
from mcdisp.kernels.dynamics.linear.ltv import Ltv

LINEAR_MODELS: dict[str, type[LinearModel]] = {"hcw": Hcw, "ltv": Ltv}
