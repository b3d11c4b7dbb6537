import gc

import numpy as np
import pytest

from bips_core import Filter, Model, ModelError, exact_filter, run_filter
from bips_core.engine import compiled_steps, joined_stages
from bips_core.laws import LAWS
from bips_core.models.continuous import OuArctan
from bips_core.models.discrete import LocalLevel

Y = [0.3, -0.6, np.nan, 1.1, 0.4, 1.5, 0.2]


class Boxed(LocalLevel):
    """Most replicas of a few particles die out, each at a step of its own."""

    def log_likelihood(self, t, x, y):
        return np.where(abs(x - y) < 0.8, -(x**2), -np.inf)


class Named(LocalLevel):
    def statistics(self, x):
        return {"sign": np.sign(x)}


class Counts(Model):
    def initial(self, rng, n):
        return rng.integers(3, size=(n, 3))

    def transition(self, rng, t, x):
        x += rng.integers(-1, 2, x.shape)
        return x

    def log_likelihood(self, t, x, y):
        return -abs(x[:, 0] - y)


class Unsigned(LocalLevel):
    def statistics(self, x):
        return {"sign": np.array([np.sign(value) for value in x])}


class Changing(LocalLevel):
    """Its move has two programs, and its weights cannot be traced from step 5 on."""

    def transition(self, rng, t, x):
        return x + (rng.standard_normal(len(x)) if t % 2 else rng.laplace(size=len(x)))

    def log_likelihood(self, t, x, y):
        return -np.abs(y - x) if t < 5 else -np.array([abs(y - value) for value in x])


PATH = {"y": np.append(0, np.random.default_rng(0).normal(0, 1 / 8, 64).cumsum()), "horizon": 1.0, "M": 8}
CASES = [
    *((LocalLevel(), {"law": law, "ess_threshold": 0.8}) for law in LAWS),
    (LocalLevel(), {"N": 700}),
    (LocalLevel(), {"period": 3, "bandwidth": 0.1}),
    (LocalLevel(), {"period": "never"}),
    (LocalLevel(), {"law": "poisson", "N": 2}),
    (Boxed(), {"N": 3}),
    (Named(), {}),
    (Unsigned(), {"times": [1, 4]}),
    (Counts(), {}),
    (Changing(), {}),
    (OuArctan(), PATH | {"law": "bernoulli", "period": 2, "weights": "polynomial"}),
    (OuArctan(), PATH | {"ess_threshold": 0.99}),
    (OuArctan(), PATH | {"method": "zakai"}),
    (OuArctan(), PATH | {"method": "zakai", "N": 4, "cap": 9}),
    (OuArctan(), PATH | {"method": "moran", "times": [0.5, 1.0]}),
]


@pytest.mark.parametrize(("model", "options"), CASES)
def test_one_call_gives_the_bits_of_the_steps_in_python_whatever_the_outputs(model, options, monkeypatch):
    taken, take_steps = [], compiled_steps.take_steps
    monkeypatch.setattr(
        compiled_steps, "take_steps", lambda *given: taken.append(take_steps(*given)) or taken[-1]
    )
    options = {"y": Y, "N": 50, "replicas": 40, "times": "all"} | options
    compiled, calls = run_filter(model, **options), len(taken)
    monkeypatch.setattr(compiled_steps, "LARGEST_BLOCK", 0)
    stepped = run_filter(model, **options, clouds=[0], quantiles=[0.5])
    assert len(taken) == calls and sum(steps for steps, *_ in taken) > 0
    assert compiled.traced == stepped.traced == (type(model) is not Changing)
    assert (len(set(compiled.status)) > 1) == (options["N"] < 5)
    np.testing.assert_array_equal(compiled.estimate, stepped.estimate[..., :-1], strict=True)
    for name in ("log_likelihood", "ess", "population", "status"):
        np.testing.assert_array_equal(getattr(compiled, name), getattr(stepped, name), strict=True)


@pytest.mark.parametrize("N", [2**18, 2**19 + 1])
def test_a_large_filter_is_the_same_row_by_row_and_near_the_exact_one(N):
    run, stepped = (
        run_filter(LocalLevel(), Y, N=N, law="stratified"),
        Filter(LocalLevel(), N=N, law="stratified"),
    )
    for y in Y:
        stepped.step(y)
    assert run.traced and run.log_likelihood[0, -1] == stepped.log_likelihood
    assert run.log_likelihood[0] == pytest.approx(
        exact_filter(LocalLevel(), Y).log_likelihood, abs=20 * N**-0.5
    )


@pytest.mark.parametrize("times", ["all", [1, 4]])
@pytest.mark.parametrize(("model", "N"), [(LocalLevel(), 700), (Boxed(), 3), (Named(), 50), (Counts(), 50)])
@pytest.mark.parametrize(("replicas", "bandwidth"), [(40, 0), (1, 0), (200, 0.1)])
def test_joined_stages_give_the_bits_of_the_separate_ones(model, N, times, replicas, bandwidth, monkeypatch):
    calls, kernel = [], joined_stages._weigh_and_select
    monkeypatch.setattr(joined_stages, "_weigh_and_select", lambda *given: calls.append(1) or kernel(*given))
    options = {"N": min(N, 28_000 // replicas), "replicas": replicas, "times": times, "trace": False}
    options |= {"bandwidth": bandwidth} if isinstance(model, LocalLevel) else {}
    joined, count = run_filter(model, Y, **options), len(calls)
    monkeypatch.setattr(joined_stages, "TILE", 0)
    staged = run_filter(model, Y, **options)
    assert len(calls) == count and (count > 0) == (type(model) is not Named or times != "all")
    assert replicas == 1 or set(joined.status) == ({1, 2} if N == 3 else {1})
    for name in ("estimate", "log_likelihood", "ess", "population", "status"):
        np.testing.assert_array_equal(getattr(joined, name), getattr(staged, name), strict=True)


def test_tracing_leaves_the_stream_that_numpy_would_go_on_in():
    """Else a store that was begun without tracing could be extended by replicas that repeat its draws."""

    class Fresh(LocalLevel):
        def transition(self, rng, t, x):
            return rng.random(len(x))

    def drawn(trace):
        run = run_filter(Fresh(), Y, N=256, period="never", clouds=[0], trace=trace)
        assert run.traced == trace
        return run.extras["cloud"][0, 1:]

    assert not np.intersect1d(drawn(True), drawn(False)).size


@pytest.mark.parametrize(
    ("result", "problem"),
    [(lambda x: x * np.nan, "gave a log-weight of NaN"), (lambda x: x[1:], "returned shape")],
)
def test_a_late_fault_is_still_named(result, problem):
    class Late(LocalLevel):
        def log_likelihood(self, t, x, y):
            return result(x) if t == 4 else -(x**2)

    with pytest.raises(ModelError, match=f"log_likelihood at step 4 {problem}"):
        run_filter(Late(), Y, N=100)


@pytest.mark.parametrize("method", ["transition", "log_likelihood"])
@pytest.mark.parametrize(
    ("result", "problem"),
    [
        (lambda x: 1 / 0, r"raised ZeroDivisionError.*\(test_compiled_steps.py, line"),
        (lambda x: x[1:], "returned shape"),
        (lambda x: [x[:2], *x[1:]], "raised ValueError"),
        (lambda x: np.ma.masked_greater(x, x.mean()), "returned a masked array"),
    ],
)
@pytest.mark.parametrize("period", [1, 2])
def test_a_late_fault_is_named_without_tracing(method, result, problem, period):
    class Late(LocalLevel):
        def transition(self, rng, t, x):
            return result(x) if (t, method) == (4, "transition") else super().transition(rng, t, x)

        def log_likelihood(self, t, x, y):
            return result(x) if (t, method) == (4, "log_likelihood") else super().log_likelihood(t, x, y)

    with pytest.raises(ModelError, match=f"^Late.{method} at step 4 {problem}"):
        run_filter(Late(), Y, N=100, period=period, trace=False)


@pytest.mark.parametrize("method", ["initial", "observe", "diffusion", "h"])
def test_rows_of_unequal_lengths_are_named_where_any_width_is_allowed(method):
    base, options = (
        (OuArctan, PATH) if method in ("diffusion", "h") else (LocalLevel, {"y": Y, "forecast": 1})
    )
    model = type("Ragged", (base,), {method: lambda self, *given: [[0.0, 1.0], 2.0]})()
    with pytest.raises(ModelError, match=f"^Ragged.{method} at step .* raised ValueError"):
        run_filter(model, N=100, **options)


def test_a_move_that_reshapes_its_states_in_place_is_refused():
    class Folding(LocalLevel):
        def transition(self, rng, t, x):
            if t == 3:
                x.shape = (-1, 2)
            return x

    with pytest.raises(ModelError, match="transition at step 3 returned shape"):
        run_filter(Folding(), Y, N=100)


@pytest.mark.parametrize("model", [LocalLevel(), Changing(), Unsigned()], ids=lambda m: type(m).__name__)
def test_a_run_leaves_its_arrays_to_no_collector(model):
    """Only our own objects are counted: other tests leave threads that make garbage too."""
    run_filter(model, Y, N=100, replicas=4)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        run_filter(model, Y, N=100, replicas=4)
        gc.collect()
        assert [each for each in gc.garbage if str(type(each).__module__).startswith("bips_core")] == []
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
