"""What a sweep produces: groups of variables, each group with a status that vouches for it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]  # after those of its product
    meaning: str
    dtype: str = "float64"
    needs: str = ""  # the feature of a sweep that calls for it; "" is any sweep


@dataclass(frozen=True)
class Product:
    name: str
    status: str
    axes: str  # the grid's axes that it varies over: "all", "all but N", "model", "discretisation" or "none"
    variables: dict[str, Variable]
    described: str = ""  # the variable whose `method` attribute says how it was computed


_T, _TS, _P = ("time",), ("time", "statistic"), ("path_statistic",)
_CLOUD = ("cloud_replica", "time", "particle")

REPLICAS = Product("replicas", "status", "all", {
    "estimate": Variable(_TS, "the filter's estimate"),
    "log_likelihood": Variable(_T, "log of the unbiased estimate of the normalising constant"),
    "population": Variable(_T, "number of particles", "int32"),
    "ess": Variable(_T, "effective sample size"),
    "seconds": Variable((), "CPU time in seconds"),
    "mass": Variable(_T, "total mass, population / N", needs="zakai"),
    "single_run_variance": Variable((*_TS, "estimator"), "one run's variance", needs="single_run_variance"),
    "single_run_variance_log_likelihood": Variable(_T, "one run's variance", needs="single_run_variance"),
    "path_estimate": Variable(_P, "mean over the particles' paths", needs="paths"),
})  # fmt: skip
CLOUDS = {  # vouched for by the status of their replicas
    "cloud": Variable((*_CLOUD, "coordinate"), "the particles"),
    "cloud_weight": Variable(_CLOUD, "normalised weight"),
    "cloud_parent": Variable(_CLOUD, "ancestor in the previous cloud", "int32"),
}
RECORDS = Product("records", "record_status", "none", {
    "observations": Variable(("data_time", "column"), "the data", needs="data"),
    "signal": Variable(("data_time", "coordinate"), "the hidden path", needs="simulated"),
})  # fmt: skip
EXACT = Product("exact", "exact_status", "model", {
    "exact": Variable(_TS, "the true filter"),
    "exact_error": Variable(_TS, "numerical error of exact"),
    "exact_log_likelihood": Variable(_T, "the true log-likelihood"),
    "exact_log_likelihood_error": Variable(_T, "numerical error of exact_log_likelihood"),
    "exact_path_estimate": Variable(_P, "limit of path_estimate", needs="paths"),
}, "exact")  # fmt: skip
LIMITS = Product("limits", "asymptotic_status", "all but N", {
    "asymptotic_variance": Variable(_TS, "lim N Var(estimate)"),
    "asymptotic_variance_log_likelihood": Variable(_T, "lim N Var(log_likelihood)"),
    "asymptotic_variance_population": Variable(_T, "lim N Var(population / N)", needs="discrete"),
    "asymptotic_covariance": Variable((*_TS, "other_statistic"), "lim N Cov(estimate)", needs="covariances"),
    "asymptotic_variance_path": Variable(_P, "lim N Var(path_estimate)", needs="paths"),
    "exact_from_start": Variable(_TS, "the filter from the wrong initial law", needs="start"),
    "exact_from_start_log_likelihood": Variable(_T, "log-likelihood from the wrong start", needs="start"),
    "start_distance": Variable(_T, "total variation distance from the true filter", needs="start"),
    "stability_bound": Variable(_T, "bound on start_distance", needs="start"),
    "tail_rate": Variable(_T, "large-deviation rate of the tail", needs="tail"),
}, "asymptotic_variance")  # fmt: skip
DISCRETISED = Product("discretised", "discretised_status", "discretisation", {
    "discretised": Variable(_TS, "exact filter of the discretised model"),
    "discretised_error": Variable(_TS, "numerical error of discretised"),
    "discretised_log_likelihood": Variable(_T, "log-likelihood of the discretised model"),
}, "discretised")  # fmt: skip
TAILS = Product("tails", "tail_status", "all", {
    "exact_tail_probability": Variable(_T, "probability of the tail at this N"),
    "exact_bias": Variable(_TS, "bias at this N"),
}, "exact_tail_probability")  # fmt: skip
REFERENCE = Product("reference", "reference_status", "model", {
    "reference": Variable(_TS, "mean of independent runs at a much larger N"),
    "reference_error": Variable(_TS, "standard error of reference"),
    "reference_log_likelihood": Variable(_T, "log of the mean likelihood of those runs"),
    "reference_log_likelihood_error": Variable(_T, "standard error of reference_log_likelihood"),
}, "reference")  # fmt: skip

PRODUCTS = {p.name: p for p in (RECORDS, REFERENCE, EXACT, LIMITS, DISCRETISED, TAILS, REPLICAS)}

_VARIABLES = CLOUDS | {name: v for product in PRODUCTS.values() for name, v in product.variables.items()}
RESERVED_NAMES = {
    *_VARIABLES,
    *(dim for variable in _VARIABLES.values() for dim in variable.dims),
    *(product.status for product in PRODUCTS.values()),
    *("record", "replica", "product", "step", "M_value", "period_value", "bandwidth_value"),
}
