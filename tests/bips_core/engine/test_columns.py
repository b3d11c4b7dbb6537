import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bips_core import SettingsError, run_filter
from bips_core.models.discrete import LocalLevel
from bips_core.settings import OUTPUTS, Output

Y, ODD = [0.3, -0.6, 1.1], "max(x, 0) [per day]"


class Several(LocalLevel):
    def statistics(self, x):
        return {"x": x, ODD: np.maximum(x, 0), "minus": -x}


@pytest.mark.parametrize("law", ["systematic", "bernoulli"])
def test_estimates_are_those_of_the_weighted_cloud(law):
    asked = {"quantiles": {"minus": [0.9, 0.2], ODD: 0.7}, "cdf": {"minus": [0.5], ODD: [0, 1]}}
    run = run_filter(Several(), Y, N=200, replicas=3, law=law, times="last", clouds=[2], **asked)
    assert run.statistics[3:] == (
        *(f"cdf({ODD}, 0)", f"cdf({ODD}, 1)", "cdf(minus, 0.5)"),
        *(f"quantile({ODD}, 0.7)", "quantile(minus, 0.2)", "quantile(minus, 0.9)"),
    )
    x, w = (run.extras[name].ravel() for name in ("cloud", "cloud_weight"))
    x, w = x[np.isfinite(x)], w[np.isfinite(x)]
    cdf = [np.average(event, weights=w) for event in (x <= 0, x <= 1, -x <= 0.5)]
    wanted = (np.maximum(x, 0), 0.7), (-x, 0.2), (-x, 0.9)
    quantiles = [np.quantile(v, level, weights=w, method="inverted_cdf") for v, level in wanted]
    assert_allclose(run.estimate[2, 0, 3:], cdf + quantiles, rtol=1e-6)


def test_a_list_is_a_table_of_the_first_statistic_under_shorter_names():
    more = {
        "N": 50,
        "replicas": 2,
        "law": "multinomial",
        "smoothers": "backward",
        "single_run_variance": True,
    }
    listed = run_filter(LocalLevel(), Y, cdf=[0], quantiles=[0.1], **more)
    named = run_filter(LocalLevel(), Y, cdf={"x": [0]}, quantiles={"x": [0.1]}, **more)
    assert (listed.statistics[2:], named.statistics[2:]) == (
        ("cdf(0)", "quantile(0.1)"),
        ("cdf(x, 0)", "quantile(x, 0.1)"),
    )
    assert_array_equal(listed.estimate, named.estimate)
    for name, values in listed.extras.items():
        assert_array_equal(values, named.extras[name])


def test_smoothers_and_single_run_variances_treat_a_cdf_as_the_mean_of_an_indicator():
    class Flagged(LocalLevel):
        def statistics(self, x):
            return {"x": x, "size": np.abs(x), "small": np.abs(x) <= 0.5}

    more = {"law": "multinomial", "smoothers": "backward", "single_run_variance": True}
    extras = run_filter(Flagged(), Y, N=50, replicas=2, cdf={"size": 0.5}, **more).extras
    for name in ("smoothed", "single_run_variance"):
        assert_allclose(extras[name][:, :, 3], extras[name][:, :, 2], rtol=1e-12)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"quantiles": {"I": [0.5]}}, 'quantiles: the model has no statistic "I"; choose from "x", "x^2"'),
        ({"cdf": {"X": []}}, 'cdf: the model has no statistic "X"'),
        ({"quantiles": {"x": [5, 95]}}, 'quantiles: for "x": levels must lie strictly between 0 and 1'),
        ({"cdf": {"x": {"y": 1}}}, 'cdf: for "x": must be a finite number'),
    ],
)
def test_bad_tables_are_refused(asked, said):
    with pytest.raises(SettingsError) as refusal:
        run_filter(LocalLevel(), Y, N=10, **asked)
    assert said in str(refusal.value)


def test_the_order_of_a_table_makes_no_difference():
    tables = {"a": [0.9, 0.1], "b": 0.5}, {"b": [0.5], "a": (0.1, 0.9)}
    one, other = (Output((0,), quantiles=OUTPUTS["quantiles"].checked(table)) for table in tables)
    assert len({one, other, pickle.loads(pickle.dumps(one))}) == 1
