"""For a law that has no formula in the given order: the variances that it would have in the others."""

import numpy as np

from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer
from bips_core.exact.discrete.finite import FiniteLattice
from bips_core.outputs.exact_only import ORDERED_LAWS, REFERENCE_ORDERS
from bips_core.settings import Settings
from bips_core.theory.variances import DiscreteVariances, selections_made

_MOST_STATES, _MOST_NODES = 64, 512  # nobody asked for these answers, so they must be cheap


def variances_if_ordered(variances: DiscreteVariances, settings: Settings) -> Answer:
    unordered = settings.law in ORDERED_LAWS and settings.order == "given" and settings.sampling == "random"
    if not unordered or not selections_made(variances.problem, settings).any():
        return Answer({}, "")
    finite = variances.filters.finite
    lattice, most = (
        (finite, _MOST_STATES) if isinstance(finite, FiniteLattice) else (finite.lattice, _MOST_NODES)
    )
    if np.mean([len(states) ** 2 for states in lattice.states]) > most**2:
        raise NoExactAnswer('so many states would take long; order = "shuffled" or "sorted" asks for them')
    answers = {order: variances(settings.replace(order=order)) for order in REFERENCE_ORDERS}
    arrays = {}
    for suffix in ("", "_log_likelihood"):
        found = [answer.arrays.get(f"asymptotic_variance{suffix}") for answer in answers.values()]
        if held := [values for values in found if values is not None]:
            columns = [np.nan * held[0] if values is None else values for values in found]
            arrays[f"variance_if_ordered{suffix}"] = np.stack(columns, axis=-1)
    return Answer(arrays, "; ".join(f"if {order}: {answer.method}" for order, answer in answers.items()))
