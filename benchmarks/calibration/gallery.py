"""The gallery: for each model and seed, the spec of a sweep with a correct filter."""

from pathlib import Path

import numpy as np

from . import nonlinear

REPLICAS = 3000
N = [64, 256, 1024]
_OWN = Path(__file__).with_name("models.py")
_SIGNALS = Path(__file__).with_name("signals.py")
_NONLINEAR = Path(nonlinear.__file__)
# The seed chooses the law. Those with exact variances alternate with those without.
_LAWS = ["systematic", "multinomial", "stratified", "residual", "systematic", "multinomial"]


def spec(name, seed):
    """`name` is a key of `EVERY_MODEL`."""
    entry = EVERY_MODEL[name]
    data = entry["data"](np.random.default_rng(seed)) if callable(entry["data"]) else entry["data"]
    has_law = entry.get("method") not in ("zakai", "moran")
    grid = {"N": N} | ({"law": _LAWS[seed % len(_LAWS)]} if has_law else {}) | entry.get("grid", {})
    return {"seed": seed, "replicas": REPLICAS} | entry | {"data": data, "grid": grid}


def _entry(name, data, *, method=None, grid=None, output=None, **parameters):
    entry = {"model": {"name": name, **parameters}, "data": data, "grid": grid or {}, "output": output or {}}
    return entry | ({"method": method} if method else {})


def _own(name, data, **more):
    return _entry(f"{_OWN}:{name}", data, **more)


def _signal(name, data, **more):
    return _entry(f"{_SIGNALS}:{name}", data, **more)


def _samples(rng):
    """A noisy sensor that is off for a fifth of the time, and an input on times of its own."""
    times = np.arange(1, 257) / 256
    y = np.sin(4 * times) + rng.normal(0, 0.4 * 16, 256)
    y[100:150] = np.nan
    inputs = {"values": {"t": [0.0, 0.4, 1.0], "u": rng.normal(0, 2, 3).tolist()}, "time_column": "t"}
    return {"values": y.tolist(), "horizon": 1.0, "form": "samples", "inputs": inputs}


def _disturbed(steps, at, least, most, state_sd=1.0):
    """A noisy random walk, with an amount between `least` and `most` added at some steps."""

    def data(rng):
        y = np.cumsum(state_sd * rng.standard_normal(steps)) + rng.standard_normal(steps)
        y[at] += rng.uniform(least, most)
        return {"values": y.tolist()}

    return data


def _driven(model, steps=12, **grid):
    """The bootstrap and the guided filter, on the model's own data. The input is a pulse at three steps."""

    def data(rng):
        u, y, signal = np.zeros(steps), [], model()
        u[rng.choice(np.arange(1, steps - 1), 3, replace=False)] = rng.uniform(0.7, 1.3, 3)
        x = signal.initial(rng, 1)
        for t in range(steps):
            x = signal.transition(rng, t, x, {"u": u}) if t else x
            y.append(signal.observe(rng, t, x, {"u": u}).item())
        return {"values": y, "inputs": {"u": u.tolist()}}

    entry = _entry(f"{_NONLINEAR}:{model.__name__}", data, grid={"mutation": ["plain", "guided"]} | grid)
    return entry | {"replicas": 1000, "reference": {"N": 32_768, "replicas": 16}}


def _steps(steps, records=1):
    return {"steps": steps, "records": records}


_PATH = {"horizon": 1.0, "resolution": 256}
_MESH = {"grid": {"M": 8}, "output": {"times": [0.25, 0.5, 0.75, 1.0]}}
_VISITS = {"times": [0.3, 0.5, 1.1, 1.3, 2.0], "t0": 0}
_THREE_STATES = {
    "initial": [0.5, 0.3, 0.2],
    "transition": [[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.25, 0.05, 0.7]],
    "emission": [[0.7, 0.2, 0.1], [0.15, 0.6, 0.25], [0.1, 0.3, 0.6]],
}
_VELOCITY = {
    "initial_mean": [0.0, 0.0],
    "transition_matrix": [[1.0, 1.0], [0.0, 1.0]],
    "state_covariance": [0.01, 0.1],
    "observation_matrix": [1.0, 0.0],
}
_CHAIN = {
    "initial": [0.5, 0.3, 0.2],
    "generator": [[-1.0, 0.7, 0.3], [0.5, -1.5, 1.0], [0.2, 0.8, -1.0]],
    "potential": [0.0, 1.0, 2.5],
}

GALLERY = {
    # The built-in models, on their own data.
    "level": _entry("local_level", _steps(8), output={"cdf": [0.0], "quantiles": [0.9]}),
    "volatility": _entry("stochastic_volatility", _steps(10), grid={"ess_threshold": 0.5}),
    "three-states": _entry("finite_state", _steps(8), output={"covariances": True}, **_THREE_STATES),
    "genetic": _entry("genetic", {"steps": 4}, bits=5),
    "mean-field": _entry("linear_mean_field", _steps(6)),
    "records": _entry("local_level", _steps(6, records=6)) | {"replicas": REPLICAS // 6},
    # Outliers.
    "outlier-last": _entry("local_level", _disturbed(6, -1, 5, 10)),
    "outlier-recent": _entry("local_level", _disturbed(8, -3, 6, 12)),
    "outlier-fading": _entry("local_level", _disturbed(10, -7, 7, 12)),
    "outlier-old": _entry("local_level", _disturbed(24, 1, 7, 9)),
    "outlier-doubted": _own("Robust", _disturbed(10, slice(6, 9), 3, 5, state_sd=0.3)),
    # Lost tracks and several modes.
    "level-shift": _entry(
        "local_level", _disturbed(12, slice(5, None), 5, 8, state_sd=0.3), state_variance=0.09
    ),
    "growth": _entry("growth", _steps(14)),
    "growth-cauchy": _entry("growth", _steps(8), observation_noise="cauchy"),
    "mirror": _own("Mirror", _steps(10), rho=1.0, sigma=0.3, mean=1.0),
    "rare-regime": _entry(
        "poisson_hmm",
        lambda rng: {"values": rng.poisson([15] * 5 + [30] * 4).tolist()},
        initial=[1.0, 0.0],
        transition=[[0.998, 0.002], [0.05, 0.95]],
        rates=[15, 30],
    ),
    # Counts.
    "hidden-rates": _entry("poisson_hmm", _steps(10), grid={"law": "bernoulli"}),
    "counts": _own("Counts", _steps(8)),
    # Little noise.
    "slow-state": _entry("local_level", _steps(12), state_variance=0.003),
    "fixed-state": _entry("linear_gaussian", _steps(10), transition_matrix=1.1, state_covariance=0.0),
    "sharp-data": _entry("local_level", _steps(6), observation_variance=0.002),
    "no-selection": _entry("local_level", _steps(7), grid={"period": "never"}),
    # Vector states.
    "velocity": _entry("linear_gaussian", _steps(8), **_VELOCITY),
    "four-dimensions": _entry("linear_gaussian", _steps(4), initial_mean=[0.0] * 4),
    # Populations that die or pass a cap.
    "dying": _entry("local_level", _steps(14), grid={"N": [16, 64, 256], "law": "poisson"}),
    "zero-weights": _own("Rounded", _steps(6), grid={"N": [32, 128, 512]}),
    "capped": _entry("ou_arctan", _PATH, method="zakai", grid={"N": [100, 400], "M": 4, "cap": 480}),
    # Continuous time.
    "ou-arctan": _entry("ou_arctan", _PATH, grid={"M": "N^1/3"}),
    "kalman-bucy": _entry("kalman_bucy", _PATH, observation_matrix=4.0, **_MESH),
    "benes": _entry("benes", _PATH, method="zakai", grid={"M": 4, "substeps": 2}),
    "wonham": _entry("wonham", _PATH, h=[-3.0, 3.0], **_MESH),
    "moran": _entry("potential_chain", {"horizon": 1.0}, method="moran", **_CHAIN),
    "tennis-ball": _entry("tennis_ball", _PATH, grid={"N": [32, 128], "M": 4})
    | {"reference": {"N": 8192, "M": 4, "replicas": 16}},
    "forced": _signal("Forced", _samples, **_MESH),
    "jumps": _signal("Shocked", _PATH | {"form": "increments"}, **_MESH),
    "moving-potential": _signal("Tilted", {"horizon": 1.0}, method="moran", **_MESH),
    "seasonal-chain": _signal("Watched", _PATH, **_MESH),
    "surveys": _signal("Surveyed", _VISITS, output={"times": [0.5, 0.8, 1.3, 2.0]}),
    "visited-chain": _signal("Visited", _VISITS, grid={"substeps": 2}),
}

# These have no exact answer, so their settings check each other, with or without a reference.
UNSOLVED = {
    "pendulum": _driven(nonlinear.Pendulum),
    "tracking": _driven(nonlinear.Tracking, ess_threshold=0.5),
    "rossler": _driven(nonlinear.Rossler),
    "neuron": _driven(nonlinear.Neuron),
    "factors": _driven(nonlinear.Factors, steps=24),
    "drug": _driven(nonlinear.Drug, period=[1, 3]),
    "catchment": _driven(nonlinear.Catchment),
    "predation": _driven(nonlinear.Predation, law=["systematic", "bernoulli"]),
    "outbreak": _driven(nonlinear.Outbreak),
    "van-der-pol": _entry(f"{_NONLINEAR}:VanDerPol", _PATH, grid={"M": [4, 8], "period": [1, 2]})
    | {"replicas": 1000, "reference": {"N": 32_768, "M": 8, "replicas": 16}},
}
EVERY_MODEL = GALLERY | UNSOLVED
