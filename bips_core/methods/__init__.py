"""The particle systems, by the names that a spec gives them."""

from bips_core.methods.continuous.kushner import run_kushner
from bips_core.methods.continuous.moran_mesh import run_moran
from bips_core.methods.continuous.zakai import run_zakai
from bips_core.methods.discrete import run_discrete

METHODS = {"discrete": run_discrete, "kushner": run_kushner, "zakai": run_zakai, "moran": run_moran}
