"""Built-in models in continuous time."""

from bips_core.interface.model import Signal
from bips_core.models.continuous.chains import PotentialChain, Wonham
from bips_core.models.continuous.linear import KalmanBucy
from bips_core.models.continuous.scalar import Benes, OuArctan
from bips_core.models.continuous.tennis_ball import TennisBall

MODELS: dict[str, type[Signal]] = {
    "ou_arctan": OuArctan,
    "tennis_ball": TennisBall,
    "kalman_bucy": KalmanBucy,
    "benes": Benes,
    "wonham": Wonham,
    "potential_chain": PotentialChain,
}
