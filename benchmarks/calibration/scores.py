"""What is counted. Each function takes a trial and yields an `Outcome` for each case that it judged."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

import analysis
import sweeps
from analysis.claims import rows_of
from analysis.claims.accusations import accusations
from analysis.data.likelihood_test import likelihood_fault
from analysis.data.sweep import Sweep

from . import faults, gallery, nonlinear

SMALL, LARGE = 200, 1000  # replicas in a cell
TOLERANCE = 0.2  # of advice, as a share of its target
_MOST_WORK = 32  # advice is run afresh up to this many times the largest N


@dataclass(frozen=True)
class Outcome:
    figure: str
    happened: bool
    case: str = ""


def verdicts(trial):
    """On a correct filter, with all its output times and with only the last."""
    for replicas in (SMALL, LARGE):
        for history, ds in _histories(trial.sweeps_of(replicas)):
            sweep = Sweep(ds)
            for check in (row.check for row in rows_of(sweep)):
                case = f"{replicas} replicas, {history}: {check}"
                yield Outcome("disagrees", check.verdict == "disagrees", case)
                if trial.model in gallery.UNSOLVED:
                    yield Outcome("unsolved disagrees", check.verdict == "disagrees", case)
                if check.name == "agreement":
                    yield Outcome("agreement disagrees", check.verdict == "disagrees", case)
                if replicas == LARGE:
                    yield Outcome("inconclusive", check.verdict == "inconclusive", case)
            for k in range(ds.sizes["sweep"]):
                reason = accusations(sweep).against({"sweep": k})
                yield Outcome("accused", bool(reason), f"{replicas} replicas, {history}: {reason}")


def intervals(trial):
    """Those of small sweeps, against the value in the pool of them all."""
    ds = trial.sweeps_of(SMALL)
    # A sweep is part of its pool, and so nearer to it than to the truth.
    stretch = np.sqrt(ds.sizes["sweep"] / (ds.sizes["sweep"] - 1))
    for name, table in (("errors", _errors), ("clt", _variances), ("rates", analysis.rates)):
        rows, pool = table(ds), table(trial.pool)
        labels = [label for label in ("N", "statistic", "time", "points") if label in pool]
        rows = rows.merge(pool[[*labels, "measured"]].rename(columns={"measured": "truth"}), on=labels)
        for row in rows[np.isfinite(rows.measured + rows.truth) & (rows.truth != 0)].itertuples():
            warned = bool(getattr(row, "warning", ""))
            yield Outcome("interval warns", warned, f"{name}: {row}")
            if not warned:
                truth = row.measured + stretch * (row.truth - row.measured)
                yield Outcome("interval covers", row.low <= truth <= row.high, f"{name}: {row}")


def advice(trial):
    """From one small sweep: for 0.4 of its least RMS error, and 1.5 times its least likelihood variance."""
    pilot = trial.sweeps_of(SMALL).isel(sweep=0, drop=True)
    best, statistic = pilot.isel(N=-1, time=-1), str(pilot.statistic.values[0])
    truth = best["exact" if "reference" not in best else "reference"].sel(statistic=statistic)

    def rmse(ds):
        return float(np.sqrt(((ds.estimate.sel(statistic=statistic) - truth.variable) ** 2).mean()))

    def loglik_variance(ds):
        return float(ds.log_likelihood.where(np.isfinite).var("replica", ddof=1).mean())

    for measure, factor, replicas in ((rmse, 0.4, 400), (loglik_variance, 1.5, 2000)):
        if not (target := factor * measure(best)) > 0:
            continue
        for row in analysis.advise(pilot, **{measure.__name__: target}).itertuples():
            warned = pd.isna(row.N) or bool(getattr(row, "warning", ""))
            case = f"{measure.__name__} {target:.3g}: {row}"
            yield Outcome("advice warns", warned, case)
            if not warned:
                affordable = row.N <= _MOST_WORK * best.N  # or else it is far off, for so near a target
                mesh = {"M": int(row.M)} if str(getattr(row, "M", "")).isdigit() else {}  # it may be advised
                reached = (
                    measure(trial.afresh(_round(row.N), replicas, **mesh)) / target if affordable else np.nan
                )
                yield Outcome("advice holds", abs(reached - 1) <= TOLERANCE, f"{reached:.2f} of {case}")


def planted(trial):
    """At the largest N, in each statistic for which the pool shows that N to be large enough."""
    ds, fit = trial.sweeps_of(LARGE).isel(N=[-1]), large_enough(trial.pool)
    plants = [
        plant(ds)[list(faults.RESULTS)]
        for plant in (faults.biased, faults.too_variable, faults.wrong_constant)
    ]
    catchers = {"bias": "bias", "variance": "clt_variance", "constant": "unbiased_likelihood"}
    ds = ds.assign(xr.concat(plants, pd.Index(list(catchers), name="fault")))
    for history, faulty in _histories(ds.assign(status=ds.status.expand_dims(fault=ds.fault))):
        for check in analysis.checks(faulty):
            fault = check.where.get("fault")
            if check.name == catchers.get(fault) and check.where["statistic"] in fit:
                yield Outcome(f"{fault} caught", check.verdict == "disagrees", f"{history}: {check}")
    if fit and (faulty := trial.under_a_biased_law(LARGE)) is not None:
        found = analysis.checks(faulty)
        yield Outcome("law caught", any(check.verdict == "disagrees" for check in found), str(found))


def planted_in_code(trial):
    """Every fault counts, whatever N is. So does any alarm at the correct model, in the same sweep."""
    if trial.model not in gallery.UNSOLVED or "inputs" not in trial.spec["data"]:
        return
    kinds = {
        "code alarm": [""],
        "weight caught": nonlinear.WEIGHT_FAULTS,
        "parameter caught": nonlinear.CONSTANT_FAULTS,
        "late input caught": nonlinear.LATE_FAULTS,
    }
    for figure, names in kinds.items():
        for fault in names:
            alarm = _alarm(trial, fault)
            yield Outcome(figure, bool(alarm), f"{fault}: {alarm}")


def _alarm(trial, fault):
    """A refusal or warning that names the model's method, or a contradiction that drops the guided filter."""
    try:
        ds = trial.with_fault(fault, SMALL)
    except sweeps.SweepError as refusal:
        if "transition_log_density" not in str(refusal):
            raise
        return str(refusal)
    found = accusations(sweep := Sweep(ds))
    guided = {"mutation": sweep.labels["mutation"].index("guided")}
    return likelihood_fault(sweep) + " ".join(found.contradictions) * bool(found.against(guided) or not fault)


SCORES = (verdicts, intervals, advice, planted, planted_in_code)
# The others need an exact answer, or a sweep of one setting.
WITHOUT_AN_EXACT_ANSWER = (verdicts, planted_in_code)


def large_enough(pool):
    """The statistics whose correct estimates look like their limit, by a test that `analysis` has no part in.

    Under 1% of the replicas are lost, the bias is under 0.1 standard deviations, the kurtosis is under 4,
    and N × variance is within 10% of its limit, if that is known.
    """
    ds = pool.isel(N=-1, time=-1)
    if (ds.status != 1).mean() > 0.01:
        return set()
    source = next(name for name in ("discretised", "exact", "reference") if name in ds)

    def joined(estimates, likelihoods):
        parts = ds.get(estimates, np.nan * ds[source]), ds.get(likelihoods, np.nan * ds[source].max())
        return xr.concat([parts[0], parts[1].expand_dims(statistic=["log_likelihood"])], "statistic")

    errors = joined("estimate", "log_likelihood") - joined(source, f"{source}_log_likelihood")
    errors = errors.where(np.isfinite)
    variance = errors.var("replica")
    scores = (errors - errors.mean("replica")) / np.sqrt(variance)
    bias = (errors.mean("replica") + (errors.statistic == "log_likelihood") * variance / 2).mean("record")
    ratio = ds.N * variance / joined("asymptotic_variance", "asymptotic_variance_log_likelihood")
    fit = (abs(bias) < 0.1 * np.sqrt(variance.mean("record"))) & ((scores**4).mean(["record", "replica"]) < 4)
    fit = (fit & ~(abs(ratio.mean("record") - 1) > 0.1)).squeeze()
    return set(fit.statistic.values[fit.values])


def _histories(ds):
    yield "last time", ds.isel(time=[-1])
    if ds.sizes["time"] > 1:
        yield "all times", ds


def _errors(ds):
    table = analysis.errors(ds, time=_some_times(ds)).to_dataframe().reset_index()
    return table.rename(columns={"error": "measured"})


def _variances(ds):
    return analysis.clt(ds, time=_some_times(ds))


def _some_times(ds):
    """The last, and up to four before it."""
    return ds.time.values[:: -(1 + (ds.sizes["time"] - 1) // 5)]


def _round(N):
    """To two figures, so that a small change in the advice finds its run in the cache."""
    return int(float(f"{N:.2g}"))
