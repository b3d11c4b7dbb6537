"""A fit of the Nile without its exact likelihood: beside the true values, and beside the PMMH of `particles`.

We are charged for the whole fit. PMMH is handed our N, and the posterior's mean and covariance to start from,
and discards nothing. The argument is its number of iterations.
"""

import json
import subprocess
import sys
import tempfile
import time
import tomllib

import numpy as np
from bench import CONTENDERS, HERE, environment, peer_python, print_figure, print_hardware

import bips_core
import sweeps

# By the Kalman filter and a dense grid. Standard errors, means and standard deviations are of the logs.
MLE, STANDARD_ERRORS, LOG_EVIDENCE = np.array([1468.5, 15099.7]), np.array([0.872, 0.208]), -645.48147
MEANS, SDS = np.array([7.210, 9.621]), np.array([0.801, 0.207])


def effective_draws(chains: np.ndarray) -> float:
    """Of (chain, draw, parameter), for the worst parameter, by Geyer's initial positive sequence."""
    centred, length = chains - chains.mean(axis=(0, 1)), chains.shape[1]
    spectra = abs(np.fft.rfft(centred, 2 * length, axis=1)) ** 2
    covariances = np.fft.irfft(spectra.mean(axis=0), axis=0)[: length // 2 * 2]
    pairs = (covariances[::2] + covariances[1::2]) / covariances[0]
    return float(len(chains) * length / (2 * (pairs * np.cumprod(pairs > 0, axis=0)).sum(axis=0) - 1).max())


def main(iterations: int = 2000) -> None:
    print_hardware()
    peer, examples = peer_python("particles"), HERE.parent / "examples"
    spec = tomllib.loads((examples / "nile_fit.toml").read_text()) | {"output": {"theory": False}}
    spec["data"]["file"] = examples / spec["data"]["file"]
    bips_core.run_filter(bips_core.MODELS["local_level"](), np.zeros(100), N=400)  # compiles
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        fit = sweeps.fit(spec, f"{folder}/nile.zarr", workers=0, progress=False)
        seconds = time.process_time() - started
    summary, ours = (
        fit["summary"],
        np.log(np.stack([fit["posterior"][name] for name in spec["priors"]], axis=-1)),
    )
    pooled = np.concatenate(ours)
    print_figure("error of the posterior means, in sd", max(abs(pooled.mean(axis=0) - MEANS) / SDS), most=0.1)
    print_figure("error of the log evidence", abs(summary["log_evidence"].item() - LOG_EVIDENCE), most=0.1)
    gaps = abs(np.log(summary["mle"].values / MLE)) / STANDARD_ERRORS
    print_figure("error of the maximum, in standard errors", gaps.max(), most=0.25)
    print_figure("CPU seconds", seconds, most=60)

    y, start = fit["best"]["observations"].values.ravel().tolist(), pooled.mean(axis=0).tolist()
    problem = json.dumps([y, fit.attrs["N"], iterations, start, np.cov(pooled.T).tolist()])
    command = [peer, CONTENDERS / "pmmh_particles.py"]
    their_seconds, draws = json.loads(
        subprocess.check_output(command, input=problem, text=True, env=environment("particles"))
    )
    theirs = np.array([draws])
    if (abs(theirs.mean(axis=(0, 1)) - MEANS) > 4.5 * SDS / effective_draws(theirs) ** 0.5).any():
        sys.exit(f"PMMH gives other means: {theirs.mean(axis=(0, 1))}")
    rates = []
    for name, chains, spent in [("bips", ours, seconds), ("PMMH", theirs, their_seconds)]:
        rates.append(effective_draws(chains) / spent)
        print(f"{name}, N = {fit.attrs['N']}: {effective_draws(chains):.0f} effective draws in {spent:.1f} s")
    print_figure("times the effective draws a CPU second of PMMH", rates[0] / rates[1], least=20)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
