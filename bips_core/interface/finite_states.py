"""Find particles among the states of a `finite_form`, and a step among its matrices."""

import numpy as np

from bips_core.numerics.arrays import Array


def matrix_at(matrices: Array, t: int) -> Array:
    """The move into step t, from one matrix for all steps or one for each."""
    return matrices[t] if matrices.ndim == 3 else matrices


class StateIndex:
    def __init__(self, states: Array) -> None:
        self.states, self.numbered = states, np.array_equal(states, np.arange(len(states)))
        self.order = np.argsort(self._keys(states))
        self.sorted_keys = self._keys(states)[self.order]

    def __call__(self, x: Array) -> Array:
        if self.numbered:
            return x.astype(np.intp)
        return self.order[np.searchsorted(self.sorted_keys, self._keys(x))]

    def _keys(self, x: Array) -> Array:
        """One sortable value for each state."""
        rows = np.ascontiguousarray(x, self.states.dtype).reshape(len(x), -1)
        return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
