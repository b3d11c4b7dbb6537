import numpy as np
import pytest

from bips_core import Chain, Diffusion, ModelError, SettingsError, run_filter
from bips_core.models.continuous import KalmanBucy, OuArctan, Wonham

Y = np.linspace(0, 1, 65)


class Plane(Diffusion):
    def initial(self, rng, n):
        return np.zeros((n, 2))

    def drift(self, x):
        return -x

    def diffusion(self, x):
        return 1.0

    def h(self, x):
        return x[:, 0]


def run(model=None, y=Y, methods=None, **options):
    model = model or type("Mine", (Plane,), methods)()
    return run_filter(model, y, **{"horizon": 1.0, "N": 10, "M": 4} | options)


@pytest.mark.parametrize("scheme", ["milstein", "heun"])
@pytest.mark.parametrize(
    ("noise", "commutes"),
    [
        (lambda x: np.array([[1, 2], [3, 4]]), True),
        (lambda x: 1 + np.abs(x), True),
        (lambda x: np.cos(x[:, ::-1, None]), True),
        (lambda x: (1 + x[:, :, None]) * [[0.1, 0.2], [0.3, -0.4]], True),
        (lambda x: np.cos(x[:, ::-1]), False),  # though it does at the initial point
        (lambda x: np.eye(2) + 0.01 * x[:, None, :] * [[0, 0], [0, 1]] * x[:, :1, None], False),
    ],
)
def test_a_scheme_needs_noise_that_commutes(noise, commutes, scheme):
    methods = {"diffusion": staticmethod(noise)}
    assert np.isfinite(run(methods=methods, scheme=scheme if commutes else "euler").estimate).all()
    if not commutes:
        with pytest.raises(SettingsError, match=f'"{scheme}" needs noise that is scalar or commutes'):
            run(methods=methods, scheme=scheme)


@pytest.mark.parametrize("method", ["kushner", "zakai", "moran"])
@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("drift", lambda x: x[:, 0], r"Mine\.drift .*shape"),
        ("drift", lambda x: 1 / 0, r"Mine\.drift .*ZeroDivisionError"),
        ("drift", lambda x: np.negative(x, out=x), r"Mine\.drift .*read-only"),
        ("h", lambda x: np.tanh(x, out=x)[:, 0], r"Mine\.h .*read-only"),
        ("diffusion", lambda x: np.ones(3), r"Mine\.diffusion .*shape \(3,\)"),
        ("h", lambda x: x[1:, 0], r"Mine\.h .*shape"),
        ("h", lambda x: np.sqrt(x[:, 0]), r"Mine\.h at step \d .*(NaN|nan)"),
        ("potential", lambda x: x[:, 0], "must have one of h"),
    ],
)
def test_a_faulty_method_is_named(name, function, message, method):
    with pytest.raises(ModelError, match=message):
        run(methods={name: staticmethod(function)}, method=method)


def test_a_chain_needs_a_row_of_h_for_each_state():
    class Short(Chain):
        h = (1, 2, 3, 4)

    with pytest.raises(ModelError, match="a row for each of the 2 states"):
        run(Short([0.5, 0.5], [[-1, 1], [1, -1]]))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (OuArctan(), {"y": np.column_stack([Y, Y])}, "gives 1 value.* 2 column"),
        (OuArctan(), {"method": "zakai", "cap": 5}, "below N"),
        (OuArctan(), {"method": "zakai", "law": "bernoulli"}, "law: "),
        (Wonham(), {"scheme": "heun"}, "scheme: "),
        (Wonham(), {"method": "moran"}, "M: "),
    ],
)
def test_what_cannot_be_run_is_refused(model, options, message):
    with pytest.raises(SettingsError, match=message):
        run(model, **options)


def test_moran_keeps_no_cloud_of_a_chain():
    with pytest.raises(SettingsError, match="clouds"):
        run_filter(Wonham(), Y, horizon=1.0, N=10, method="moran", clouds=[0])


def test_a_polynomial_weight_must_be_positive():
    with pytest.raises(ModelError, match="not positive; raise M"):
        run(KalmanBucy(observation_matrix=30), weights="polynomial")
