"""The groups of variables that a sweep computes. Each group has a status variable that says what is done."""

from dataclasses import dataclass, field

from bips_core.settings import OPTIONS, OUTPUTS, Variable


@dataclass(frozen=True)
class Product:
    name: str
    status: str
    axes: str  # the grid's axes that it varies over: "all", "all but N", "model", "discretisation" or "none"
    always: dict[str, Variable]  # options and outputs declare what they add
    described: str = ""  # the variable whose `method` attribute says how it was computed
    only: dict[str, str] = field(default_factory=dict)  # variables that need a kind of method, record or law

    @property
    def variables(self) -> dict[str, Variable]:
        """All that any sweep may have."""
        return self.always | declared_variables(self.name, [*OPTIONS, *OUTPUTS])


def declared_variables(product: str, keys: list[str]) -> dict[str, Variable]:
    declared = ((OPTIONS.get(key) or OUTPUTS[key]).variables for key in keys)
    return {name: v for variables in declared for name, v in variables.items() if v.product == product}


_T, _TS = ("time",), ("time", "statistic")
_AHEAD = ("lead", "observation_statistic")

REPLICAS = Product("replicas", "status", "all", {
    "estimate": Variable(_TS, "the filter's estimate"),
    "log_likelihood": Variable(_T, "log of the unbiased estimate of the normalising constant"),
    "population": Variable(_T, "number of particles", "int32"),
    "ess": Variable(_T, "effective sample size"),
    "seconds": Variable((), "CPU time in seconds"),
    "mass": Variable(_T, "total mass, population / N"),
    "forecast_observations": Variable(_AHEAD, "the estimate of the observations after the last row"),
}, only={"mass": "zakai", "forecast_observations": "observed forecast"})  # fmt: skip
CLOUDS = declared_variables("clouds", ["clouds"])
RECORDS = Product("records", "record_status", "none", {
    "observations": Variable(("data_time", "column"), "the data"),
    "signal": Variable(("data_time", "coordinate"), "the hidden path"),
    "data_inputs": Variable(("data_time", "data_input"), "the covariates"),
}, only={"signal": "simulated", "data_inputs": "inputs"})  # fmt: skip
EXACT = Product("exact", "exact_status", "model", {
    "exact": Variable(_TS, "the true filter"),
    "exact_error": Variable(_TS, "numerical error of exact"),
    "exact_log_likelihood": Variable(_T, "the true log-likelihood"),
    "exact_log_likelihood_error": Variable(_T, "numerical error of exact_log_likelihood"),
    "exact_forecast_observations": Variable(_AHEAD, "the true forecast of the observations"),
    "exact_quantiles": Variable((*_T, "density_point"), "of the first statistic, for its density"),
    "exact_quantile_levels": Variable((*_T, "density_point"), "the distribution function at exact_quantiles"),
}, "exact", only={
    "exact_forecast_observations": "observed forecast", "exact_quantiles": "density",
    "exact_quantile_levels": "density",
})  # fmt: skip
LIMITS = Product("limits", "asymptotic_status", "all but N", {
    "asymptotic_variance": Variable(_TS, "lim N Var(estimate)"),
    "asymptotic_variance_log_likelihood": Variable(_T, "lim N Var(log_likelihood)"),
    "asymptotic_variance_population": Variable(_T, "lim N Var(population / N)"),
    "variance_onset": Variable(_TS, "over N, how far N Var(estimate) may be from its limit, relative"),
    "variance_onset_log_likelihood": Variable(_T, "the same for log_likelihood"),
}, "asymptotic_variance", only={
    "asymptotic_variance_population": "selections",
    "variance_onset": "slow limits",
    "variance_onset_log_likelihood": "slow limits",
})  # fmt: skip
IF_ORDERED = Product("if_ordered", "if_ordered_status", "all but N", {
    "variance_if_ordered": Variable((*_TS, "reference_order"), "lim N Var(estimate) in another order"),
    "variance_if_ordered_log_likelihood": Variable((*_T, "reference_order"), "the same for log_likelihood"),
}, "variance_if_ordered")  # fmt: skip
DISCRETISED = Product("discretised", "discretised_status", "discretisation", {
    "discretised": Variable(_TS, "exact filter of the discretised model"),
    "discretised_error": Variable(_TS, "numerical error of discretised"),
    "discretised_log_likelihood": Variable(_T, "log-likelihood of the discretised model"),
    "mesh_allowance": Variable(_TS, "how far from exact the limit of a user's method may lie at this M"),
    "mesh_allowance_log_likelihood": Variable(_T, "the same for log_likelihood"),
}, "discretised", only={
    "mesh_allowance": "own method",
    "mesh_allowance_log_likelihood": "own method",
})  # fmt: skip
TAILS = Product("tails", "tail_status", "all", {}, "exact_tail_probability")
REFERENCE = Product("reference", "reference_status", "model", {
    "reference": Variable(_TS, "mean of independent runs at a much larger N"),
    "reference_error": Variable(_TS, "standard error of reference"),
    "reference_log_likelihood": Variable(_T, "log of the mean likelihood of those runs"),
    "reference_log_likelihood_error": Variable(_T, "standard error of reference_log_likelihood"),
    "reference_log_likelihood_variance": Variable(_T, "variance of the log-likelihood over those runs"),
    "reference_least_ess": Variable(_T, "their least effective sample size so far"),
    "reference_recent_ess": Variable(_T, "the same over the last ten steps"),
    "reference_discretised": Variable(_TS, "as reference, but always by the default scheme"),
    "reference_discretised_error": Variable(_TS, "standard error of reference_discretised"),
    "reference_discretised_log_likelihood": Variable(_T, "log of the mean likelihood by that scheme"),
    "reference_discretised_log_likelihood_error": Variable(_T, "standard error of that log-likelihood"),
    "reference_mesh_error": Variable(_TS, "estimated discretisation error of reference"),
    "reference_log_likelihood_mesh_error": Variable(_T, "the same for reference_log_likelihood"),
}, "reference", only={
    f"reference{name}": "stepped"
    for kind in ("", "_log_likelihood")
    for name in (f"{kind}_mesh_error", f"_discretised{kind}", f"_discretised{kind}_error")
})  # fmt: skip

LIKELIHOOD_TEST = Product("likelihood_test", "likelihood_test_status", "model", {
    "likelihood_excess": Variable((), "log of the likelihood's integral over y, if that is not 1"),
}, "likelihood_excess")  # fmt: skip

NOISE = Product("noise", "noise_status", "model", {
    "noise_log_likelihood": Variable(_T, "added to a log-likelihood, to compare it across observation_noise"),
})  # fmt: skip

PRODUCTS = {
    p.name: p
    for p in (
        RECORDS,
        LIKELIHOOD_TEST,
        NOISE,
        REFERENCE,
        EXACT,
        LIMITS,
        IF_ORDERED,
        DISCRETISED,
        TAILS,
        REPLICAS,
    )
}


# Reserved only in a sweep that forecasts, since earlier stores may have parameters with these names.
FORECAST_NAMES = {
    *_AHEAD,
    "forecast_time",
    *(name for p in PRODUCTS.values() for name in p.variables if "forecast" in name),
}


def reserved_names() -> set[str]:
    """Those that a dataset may use, and so no dimension of a model's parameter."""
    variables = CLOUDS | {name: v for product in PRODUCTS.values() for name, v in product.variables.items()}
    return {
        *variables,
        *(dim for variable in variables.values() for dim in variable.dims),
        *(product.status for product in PRODUCTS.values()),
        *OPTIONS,
        *(f"{name}_value" for name, option in OPTIONS.items() if option.rule),
        *("record", "record_name", "replica", "product", "step"),
    } - FORECAST_NAMES
