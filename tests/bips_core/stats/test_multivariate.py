import re

import numpy as np
import pytest
from scipy import stats as scipys

from bips_core.stats import multivariate_normal

X = np.random.default_rng(1).normal(size=(4, 5, 3)) * 10
COVARIANCE = np.array([[2, 0.3, -1], [0.3, 1, 0], [-1, 0, 4]])


@pytest.mark.parametrize(
    "arguments",
    [
        (X[0], [1, 2, 3], COVARIANCE),
        (X, None, COVARIANCE),
        (X[0, 0], [1, 2, 3], [1, 2, 3]),
        (X[:1, :1], [1, 2, 3], 2),
        (X[0], None, np.tril(COVARIANCE)),
        (X[0], None, np.diag([1, 1e-8, 1])),
        (X[0], None, np.diag([1, 0, 1]), True),
        (X[0], None, scipys.Covariance.from_diagonal([1, 2, 3])),
        (X[0, 0], 1, 2),
        ([[np.nan, 0, 0], [np.inf, 1, 1]], None, COVARIANCE),
    ],
)
def test_it_gives_what_scipy_gives(arguments):
    due = scipys.multivariate_normal.logpdf(*arguments)
    for found in (
        multivariate_normal.logpdf(*arguments),
        multivariate_normal(*arguments[1:]).logpdf(arguments[0]),
    ):
        np.testing.assert_allclose(found, due, rtol=1e-12, strict=True)


@pytest.mark.parametrize("arguments", [(None, -COVARIANCE), (None, np.ones((3, 3))), (X[0], COVARIANCE)])
def test_it_refuses_what_scipy_refuses(arguments):
    with pytest.raises(ValueError) as due:
        scipys.multivariate_normal.logpdf(X[0], *arguments)
    with pytest.raises(due.type, match=re.escape(str(due.value))):
        multivariate_normal.logpdf(X[0], *arguments)
