"""The asymptotic variances of the Moran system on a chain (Del Moral and Miclo, 3.34).

For a function u with m = η_T(u), let φ_s = Q_{s,T}u / η_s(Q_{s,T}1). With U the shifted potential,

    lim N·Var = η_T(u²) − m² + 2 ∫ η_s(U φ_s (φ_s − m)) ds.

An estimate has u = e^H (f − filter mean) / η_T(e^H), and the log-likelihood u = e^H / η_T(e^H). The
integral is uᵀAu − m·bᵀu, and A and b follow a forward recursion, so one pass serves every output time.
"""

import numpy as np
from scipy.linalg import expm

from bips_core.errors import NoExactAnswer, SettingsError
from bips_core.exact.continuous.chains import averaged_statistics
from bips_core.exact.continuous.gaussian import multiply
from bips_core.interface.model import Chain
from bips_core.interface.record import ContinuousRecord
from bips_core.methods.continuous.moran_chain import ChainRates
from bips_core.methods.continuous.moves import chain_law
from bips_core.numerics.arrays import Array
from bips_core.numerics.compiled import kernel
from bips_core.settings import Output

_EVENTS_PER_STEP = 1e-3  # the trapezoid rule then errs by about one part in a million
_MOST_STEPS, _MOST_WORK = 2e6, 2e10


def moran_variances(
    chain: Chain, record: ContinuousRecord, output: Output, exact: Array, errors: Array, start: Chain
) -> tuple[Array, Array]:
    """Those of the estimates, (time, statistic), with NaN for quantiles; and of the log-likelihood.

    This recursion is not in logs. Where its filter is not the `exact` one, it has lost a state to underflow.
    """
    times = np.array(output.times)
    mesh = np.union1d(record.mesh, times)
    if record.cumulative[:, record.columns :].any():
        raise NoExactAnswer("the formula for the variance is for a path without gaps")
    try:
        rates = ChainRates(chain, record.path(mesh))
    except SettingsError as error:
        raise NoExactAnswer(error.reason) from error
    flow = rates.generator + np.diag(rates.untilted - rates.untilted.max())
    lengths, speed = np.diff(mesh), np.abs(flow.diagonal()).max()
    events = max(_EVENTS_PER_STEP, speed * record.horizon / _MOST_STEPS)
    parts = 1 + (lengths * speed / events).astype(np.int64)
    if events > 0.1 or float(parts.sum()) * len(flow) ** 3 > _MOST_WORK:
        raise NoExactAnswer("the chain has too many states or jumps for the variance to be integrated")
    steps, kinds = np.unique(np.round(lengths / parts / record.horizon, 15), return_inverse=True)
    steps *= record.horizon
    stops = np.searchsorted(mesh, times)
    moves = expm(steps[:, None, None] * flow)
    law, A, b = _integrate(
        chain_law(start)[0], moves, steps, kinds, parts, rates.inverse_tilts, rates.births, stops
    )

    tilts = np.exp(rates.H[stops] - rates.H[stops].max(axis=1, keepdims=True))
    tilts /= (law * tilts).sum(axis=1, keepdims=True)
    values, columns = averaged_statistics(chain, output)
    means, width = (law * tilts) @ values, values.shape[1]
    room = 0.05 * np.ptp(values, axis=0) + 10 * errors[:, :width] + 1e-9
    if not (np.abs(means - exact[:, :width]) <= room).all():
        raise NoExactAnswer("a state comes back from underflow, so the variance is beyond floating point")
    centred = tilts[:, :, None] * (values - means[:, None, :])

    def second_moments(u: Array) -> Array:
        return np.einsum("tx,txs->ts", law, u * u) + np.einsum("txs,txz,tzs->ts", u, A, u)

    of_quantiles = np.full((len(times), len(columns.names) - width), np.nan)
    of_likelihood = second_moments(tilts[:, :, None])[:, 0] - 1 - (b * tilts).sum(axis=1)
    return np.hstack([second_moments(centred), of_quantiles]), np.maximum(of_likelihood, 0.0)


@kernel
def _gather(law: Array, births: Array, j: int, dt: float, A: Array, b: Array) -> None:
    """Add one end's share of a step of the integral."""
    for x in range(law.size):
        A[x, x] += dt * law[x] * births[j, x]
        b[x] += dt * law[x] * births[j, x]


@kernel
def _integrate(
    start: Array,
    moves: Array,
    steps: Array,
    kinds: Array,
    parts: Array,
    inverse_tilts: Array,
    births: Array,
    stops: Array,
) -> tuple[Array, Array, Array]:
    """η, A and b at the mesh points `stops`. Interval j is cut into `parts[j]` steps of kind `kinds[j]`."""
    n, done = start.size, 0
    laws, As, bs = np.empty((stops.size, n)), np.empty((stops.size, n, n)), np.empty((stops.size, n))
    vectors, carried = np.zeros((2, n)), np.empty((n, 2))
    law, b, A, Q, half = vectors[0], vectors[1], np.zeros((n, n)), np.empty((n, n)), np.empty((n, n))
    for x in range(n):
        law[x] = start[x]
    for k in range(stops.size):
        for j in range(done, stops[k]):
            for x in range(n):
                for z in range(n):
                    Q[z, x] = moves[kinds[j], x, z] * inverse_tilts[j, z] / inverse_tilts[j, x]
            for _ in range(parts[j]):
                _gather(law, births, j, steps[kinds[j]], A, b)
                multiply(Q, vectors, carried)  # Q is held transposed
                multiply(Q, A, half)
                multiply(Q, half, A)
                total = carried[:, 0].sum()
                for x in range(n):
                    law[x], b[x] = carried[x, 0] / total, carried[x, 1] / total
                    for z in range(n):
                        A[x, z] /= total * total
                _gather(law, births, j, steps[kinds[j]], A, b)
        done = stops[k]
        for x in range(n):
            laws[k, x], bs[k, x] = law[x], b[x]
            for z in range(n):
                As[k, x, z] = A[x, z]
    return laws, As, bs
