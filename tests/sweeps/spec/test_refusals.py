import pytest

from sweeps import SweepError

DIFFUSION = {"model": {"name": "ou_arctan"}, "data": {"horizon": 1.0, "resolution": 256}}
CHAIN = {
    "model": {"name": "potential_chain", "initial": [1], "generator": [[0]], "potential": [1]},
    "data": {"horizon": 1.0},
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replica": 4}, 'spec: replica: unknown key; did you mean "replicas"'),
        ({"replicas": 0}, "replicas: must be greater than or equal to 1"),
        ({"replicas": "many"}, "replicas: must be a number"),
        ({"replicas": True}, "replicas: must be a number"),
        ({"seed": 1.5}, "seed: must be a valid integer"),
        ({"N": 100}, r"N: unknown key; it belongs under \[grid\]"),
        ({"method": "zakia"}, 'did you mean "zakai"'),
        ({"method": "zakai"}, "a model in discrete time"),
        ({"model": "local_level"}, "model: must be a table"),
        ({"model": {}}, "model.name: must name"),
        ({"model": {"name": "local-levle"}}, 'did you mean "local_level"'),
        ({"model": {"name": "local_level", "state_varience": 1}}, 'did you mean "state_variance"'),
        ({"model": {"name": "local_level", "replicas": 1}}, "belongs at the top"),
        ({"model": {"name": "local_level", "state_variance": -1}}, "state_variance must be zero or more"),
        ({"model": {"name": "finite_state", "transition": [[1, 1], [0, 1]]}}, "row 0 of transition must sum"),
        ({"model": {"name": "poisson_hmm"}}, "0.3"),
        ({"model": {"name": "genetic"}}, "Genetic needs only steps"),
        ({"data": {}}, "needs a file, values, or steps"),
        ({"data": {"values": [1], "steps": 5}}, "data.steps: has no meaning"),
        ({"data": {"values": [1], "records": 5}}, "data.records: has no meaning"),
        ({"data": {"values": [[1, 2]]}}, "column"),
        ({"data": {"file": "absent.csv"}}, "absent.csv"),
        ({"data": {"steps": 10**7 + 1}}, "over the limit of 10,000,000"),
        ({"grid": {}}, "grid.N: is missing"),
        ({"grid": {"N": []}}, "grid.N: has no values"),
        ({"grid": {"N": [10, 1e1]}}, "grid.N: 10 is given twice"),
        ({"grid": {"N": 10.5}}, "grid.N: must be a whole number"),
        ({"grid": {"N": 1, "law": ["ssp", "SSP"]}}, '"ssp" is given twice'),
        (
            {"grid": {"N": 1, "law": "bernouilli"}},
            'grid.law: unknown law "bernouilli"; did you mean "bernoulli"',
        ),
        ({"grid": {"N": 1, "period": [0, "never"]}}, "0 is given twice"),
        ({"grid": {"N": 1, "period": ["sqrt(N)", "N^1/2"]}}, "is given twice"),
        ({"grid": {"N": 1, "period": "M/4"}}, "may use N only"),
        ({"grid": {"N": 1, "laws": "ssp"}}, 'grid.laws: unknown key; did you mean "law"'),
        ({"grid": {"N": 1, "M": 4}}, "grid.M: the discrete method has no use for it"),
        ({"grid": {"N": 1, "children": 2}}, "only with mutation"),
        ({"grid": {"N": 1, "state_variance": [1, 2]}}, r"swept under \[grid.model\]"),
        ({"grid": {"N": 1, "model": {"state_variance": [1, -2]}}}, r"zero or more.*\(at state_variance=-2\)"),
        ({"grid": {"N": 1, "model": {"state_variance": [1, 1.0]}}}, "given twice"),
        ({"grid": {"N": 1, "start": {"state_variance": 5}}}, "leaves the initial law as it is"),
        ({"grid": {"N": 1, "start": {"mean": 5}}}, 'no parameter "mean"'),
        ({"grid": {"N": 1, "law": ["ssp", "poisson"], "schedule": [1, 2]}}, r"\(at N=1, law=poisson"),
        ({"output": {"times": [7]}}, "output.times: 7 is not among the times"),
        ({"output": {"clouds": [4]}}, "output.clouds: must list replicas from 0 to 3"),
        ({"output": {"quantiles": 5}}, "output.quantiles"),
        ({"output": {"single_run_variance": True}}, "needs one of the laws"),
        ({"reference": {"N": 100, "M": 4}}, "reference.M"),
        (DIFFUSION, "grid.M: is missing"),
        (DIFFUSION | {"grid": {"N": 1, "M": 4}, "output": {"paths": 2}}, "discrete time only"),
        (CHAIN | {"grid": {"N": 1, "law": "ssp"}}, "grid.law: the moran method has no use for it"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named(resolved, spec, changes, message):
    with pytest.raises(SweepError, match=message):
        resolved(spec | changes)
