"""The particle systems, by the names that a spec gives them."""

from bips_core.methods import continuous, discrete

METHODS = {"discrete": discrete.METHOD} | continuous.METHODS
