"""The particle systems, by the names that a spec gives them."""

from bips_core.methods.continuous import run_kushner, run_moran, run_zakai
from bips_core.methods.discrete import run_discrete

METHODS = {"discrete": run_discrete, "kushner": run_kushner, "zakai": run_zakai, "moran": run_moran}
