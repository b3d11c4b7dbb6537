import numpy as np
import pytest
from scipy.stats import t as student

from bips_core import MODELS, Model, SettingsError, run_filter

SCALAR = MODELS["linear_gaussian"](transition_matrix=0.95, state_covariance=1 - 0.95**2)
PLANE = MODELS["linear_gaussian"]([0, 1], 1, [[0.9, 0.3], [0, 0.7]], 0.5, [1, 0.5])
Y = [0.5, -0.7, 1.2, 0.1, 0.9]


def errors(problem, N, **options):
    run, exact = problem.run(N, 150, **options), problem.answers.exact().arrays
    gaps = (
        run.estimate[:, -1, 0] - exact["exact"][-1, 0],
        run.log_likelihood[:, -1] - exact["exact_log_likelihood"][-1],
    )
    return np.sqrt(np.mean(np.square(gaps), axis=1))


def test_errors_fall_about_as_one_over_N(case):
    sizes = [64, 256, 1024, 4096]
    found = [errors(case(SCALAR, Y), N, sampling="sqmc") for N in sizes]
    assert (np.polyfit(np.log(sizes), np.log(found), 1)[0] < -0.9).all()


def test_vectors_gain_too_at_any_N(case):
    assert (errors(case(PLANE, Y), 1500, sampling="sqmc") < 0.5 * errors(case(PLANE, Y), 1500)).all()


@pytest.mark.parametrize("mutation", ["plain", "conditional", "guided", "auxiliary"])
def test_the_likelihood_is_unbiased(case, walk, three_states, mutation):
    for problem in (walk, three_states, case(PLANE, Y)):
        problem.assert_unbiased(10_000, sampling="sqmc", mutation=mutation)


def test_replicas_that_die_out_count_as_zero(case):
    holes = MODELS["finite_state"]([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], [[1, 0], [0.5, 0.5]])
    assert (case(holes, [0, 0, 1, 0, 1]).assert_unbiased(sampling="sqmc").status == 2).any()


def walk_by(move):
    class Walk(Model):
        def initial(self, rng, n):
            return rng.standard_normal(n)

        def transition(self, rng, t, x):
            return move(rng, t, x)

        def log_likelihood(self, t, x, y):
            return -0.5 * (y - x) ** 2

    return Walk()


def test_a_model_may_draw_through_scipy(case):
    model = walk_by(lambda rng, t, x: student.rvs(5, x, random_state=rng))
    quasi, plain = (
        run_filter(model, Y, N=512, replicas=40, sampling=s).estimate[:, -1, 0] for s in ("sqmc", "random")
    )
    case.assert_mean(plain, quasi.mean())
    assert quasi.std() < plain.std() / 4


def some_jump(rng, t, x):
    x[x > 0] += rng.normal(size=(x > 0).sum())
    return x


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"model": walk_by(lambda rng, t, x: rng.vonmises(x, 2))},
            "Walk.transition at step 1 is refused: rng.vonmises",
        ),
        ({"model": walk_by(some_jump)}, "rng.normal made draws of shape"),
        ({"law": "bernoulli"}, "its own points"),
        ({"period": 2}, "period 1"),
        ({"order": "shuffled"}, "always sorts"),
        ({"mutation": "branching"}, "one move for each point"),
        ({"law": "multinomial", "single_run_variance": True}, "independent draws"),
    ],
)
def test_what_has_no_meaning_is_refused(arguments, message):
    with pytest.raises(SettingsError, match=f"sampling: .*{message}"):
        run_filter(**{"model": SCALAR, "y": Y, "N": 8, "sampling": "sqmc"} | arguments)
