"""`smcx` on the volatility model in float64, under jit and vmap over the replicas, with no history kept."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import smcx
from models import problem
from workload import MU, RHO, SIGMA, SPREAD, serve

jax.config.update("jax_enable_x64", True)
Y = jnp.asarray(problem("Volatility")[1])


def initial(key: jax.Array, n: int) -> jax.Array:
    return MU + SPREAD * jax.random.normal(key, (n, 1))


def transition(key: jax.Array, x: jax.Array) -> jax.Array:
    return MU + RHO * (x - MU) + SIGMA * jax.random.normal(key, x.shape)


def log_likelihood(y: jax.Array, x: jax.Array) -> jax.Array:
    return -0.5 * (jnp.log(2 * jnp.pi) + x[0] + y[0] ** 2 * jnp.exp(-x[0]))


@partial(jax.jit, static_argnums=1)
def filters(keys: jax.Array, N: int) -> jax.Array:
    def one(key: jax.Array) -> jax.Array:
        pieces = initial, transition, log_likelihood
        return smcx.bootstrap_filter(
            key, *pieces, Y, N, resampling_threshold=2.0, store_history=False
        ).marginal_loglik

    return jax.vmap(one)(keys)


def run(_: object, y: np.ndarray, N: int, replicas: int, seed: int) -> np.ndarray:
    return np.asarray(filters(jax.random.split(jax.random.key(seed), replicas), N))


serve(problem, run)
