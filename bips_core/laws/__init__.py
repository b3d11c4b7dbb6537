"""Branching laws: how many offspring each particle has.

Every law works on a whole block. Replica r owns particles `bounds[r]:bounds[r + 1]`; its particle i has
`weights[i] * scales[r]` offspring on average, and `sizes[r]` is the sum of those means. A particle of
weight zero never has offspring.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

from bips_core.laws.independent import bernoulli, binomial, poisson
from bips_core.laws.multinomial import killing, multinomial, residual
from bips_core.laws.own import OwnLaw, law_name
from bips_core.laws.pivotal import ssp
from bips_core.laws.strata import stratified, systematic
from bips_core.numerics.arrays import Array
from bips_core.numerics.rng import Rng


class Offspring(Protocol):
    def __call__(self, rng: Rng, weights: Array, bounds: Array, scales: Array, sizes: Array) -> Array:
        """The number of offspring of each particle, as int32."""


@dataclass(frozen=True)
class Law:
    offspring: Offspring
    # "chosen": any total that is asked for; "kept": the present total; "random": that total on average.
    population: Literal["chosen", "kept", "random"]
    # Of a random population: the most variance that one particle adds to it, and whether it adds just that.
    variance: float | None = None
    attains_variance: bool = False
    can_die_out: bool = True

    def declaration(self) -> dict[str, object]:
        """What analysis needs to know, as a dataset holds it."""
        random = self.population == "random"
        return {
            "population": "random" if random else "fixed",
            "can_die_out": random and self.can_die_out,
            "offspring_variance": self.variance if random else 0.0,
            "attains_bound": self.attains_variance,
        }


LAWS = {
    "multinomial": Law(multinomial, "chosen"),
    "residual": Law(residual, "chosen"),
    "stratified": Law(stratified, "chosen"),
    "systematic": Law(systematic, "chosen"),
    "ssp": Law(ssp, "chosen"),
    "killing": Law(killing, "kept"),
    "bernoulli": Law(bernoulli, "random", 0.25, can_die_out=False),
    "poisson": Law(poisson, "random", 1.0, attains_variance=True),
    "binomial": Law(binomial, "random", 1.0),
}
_BUILT_IN = dict(LAWS)


def own_law(value: Any) -> OwnLaw | None:
    """None unless `value` is a function, or names a law that a program has added to `LAWS`."""
    if callable(value):
        name = law_name(value)
        return OwnLaw(f"own {name}" if name.lower() in LAWS else name, lambda: value)
    name = str(value).strip().lower()
    if name in LAWS and (law := LAWS[name]) is not _BUILT_IN.get(name):
        return OwnLaw(name, lambda: law.offspring, law.population, whole_block=True)
    return None


def population_under(law: str | OwnLaw) -> str:
    return (law if isinstance(law, OwnLaw) else LAWS[law]).population
