"""The algorithms. Each is a dataclass of settings; docs/algorithms.md describes them."""

from oms.agents.baselines import Optimal, Random
from oms.agents.blb import BLB
from oms.agents.iblb import IBLB
from oms.agents.kl_ucrl import KLUCRL
from oms.agents.oams import OAMS
from oms.agents.oms import OMS
from oms.agents.phi_mdp import PhiMDP
from oms.agents.posterior_selection import PosteriorSelection
from oms.agents.rmax import RMax
from oms.agents.scal import SCAL
from oms.agents.tsde import TSDE
from oms.agents.ucb_ms import UCBMS
from oms.agents.ucrl2 import UCRL2
from oms.agents.ucrl2b import UCRL2B
from oms.agents.ucrl3 import UCRL3

__all__ = [
    "BLB",
    "IBLB",
    "KLUCRL",
    "OAMS",
    "OMS",
    "SCAL",
    "TSDE",
    "UCBMS",
    "UCRL2",
    "UCRL2B",
    "UCRL3",
    "Optimal",
    "PhiMDP",
    "PosteriorSelection",
    "RMax",
    "Random",
]
