import numpy as np

import analysis
import bips_core
import sweeps

Y = [0.5, -0.7, 1.2, 0.1, 0.9]


def test_the_rate_is_a_bound_and_advice_rests_on_the_measured_one(tmp_path):
    spec = {"replicas": 300, "model": {"name": "local_level"}, "data": {"values": Y}}
    spec |= {"grid": {"N": [32, 128, 512], "sampling": "sqmc"}, "output": {"times": "last"}}
    ds = sweeps.run(spec, tmp_path / "s.zarr", workers=0, progress=False)
    assert analysis.rates(ds, statistic="x")[["bound", "verdict"]].values.tolist() == [[True, "faster"]]
    assert "disagrees" not in {check.verdict for check in analysis.checks(ds)}

    target = analysis.errors(ds, statistic="x").error.sel(N=512).item() / 4
    N = int(analysis.advise(ds, rmse=target).N[0])
    assert N in (2048, 4096)  # N^-1/2 would ask for 8192
    fresh = bips_core.run_filter(bips_core.MODELS["local_level"](), Y, N=N, replicas=400, sampling="sqmc")
    errors = fresh.estimate[:, -1, 0] - ds.exact.sel(statistic="x").item()
    assert target / 2.4 < np.sqrt(np.mean(errors**2)) < 1.2 * target  # N may have been doubled
