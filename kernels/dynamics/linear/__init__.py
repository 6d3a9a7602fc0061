"""Linear models of relative motion, by the names that scenarios use."""

from mcdisp.kernels.dynamics.linear.base import LinearModel
from mcdisp.kernels.dynamics.linear.elements import RoeJ2, Schaub
from mcdisp.kernels.dynamics.linear.gim_alfriend import GimAlfriend
from mcdisp.kernels.dynamics.linear.hcw import CurvilinearHcw, Hcw
from mcdisp.kernels.dynamics.linear.ltv import Ltv
from mcdisp.kernels.dynamics.linear.yamanaka_ankersen import YamanakaAnkersen

# From the simplest to the most elaborate.
LINEAR_MODELS: dict[str, type[LinearModel]] = {
    "hcw": Hcw,
    "hcw-curvilinear": CurvilinearHcw,
    "yamanaka-ankersen": YamanakaAnkersen,
    "schaub": Schaub,
    "gim-alfriend": GimAlfriend,
    "roe-j2": RoeJ2,
    "ltv": Ltv,
}
