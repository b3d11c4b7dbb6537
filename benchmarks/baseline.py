"""bips beside its own baseline commit: on every model, on single runs, and on a whole small sweep."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench import BASELINE, BIPS, HERE, environment, print_figure, print_hardware
from contest import contest, started

# How many times as fast as the baseline each should be. A row of WORK is a model, N, the replicas and that.
TIMES = {"SIR": 4, "StudentVolatility": 4, "Ricker": 2.2, "Walk": 2.2}
TIMES |= dict.fromkeys(("NormalVolatility", "Bearings", "Volatility"), 1.2)
WORK = [(model, 1000, 128, least) for model, least in TIMES.items()]
WORK += [("Volatility", 1000, 32, 1.2), ("Volatility", 1000, 1, 7), ("Volatility", 100, 1, 12)]
RELEASES = ("bips", "baseline")


def filters() -> None:
    with started(*RELEASES) as contenders:
        for model, N, replicas, least in WORK:
            cost = contest(
                contenders, model, N, dict.fromkeys(RELEASES, replicas), 30 if replicas == 1 else 4
            )
            what = f"{model}, {replicas} × {N}: {cost['baseline']:.1f}, now {cost['bips']:.1f} ns"
            print_figure(what, cost["baseline"] / cost["bips"], least=least)
    print("Both agree on every likelihood.")


def command_seconds(release: str) -> float:
    """The wall time of the README's own model and spec, with 100 replicas."""
    files = re.findall(
        r"```\w+\n# (walk\.\w+)\n(.*?)```", (HERE.parent / "README.md").read_text("utf-8"), re.S
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files:
            text = text.replace("bips_core.stats", "scipy.stats") if release == "baseline" else text
            Path(folder, name).write_text(re.sub(r"replicas = \d+", "replicas = 100", text))
        began = time.perf_counter()
        subprocess.run(
            [*BIPS, "run", "walk.toml"], cwd=folder, env=environment(release), capture_output=True, check=True
        )
        return time.perf_counter() - began


def command() -> None:
    rounds = [[command_seconds(release) for release in RELEASES] for _ in range(4)]  # the first may compile
    ours, theirs = map(min, zip(*rounds, strict=True))
    print_figure(f"bips run of the README's model: {theirs:.1f}, now {ours:.1f} s", theirs / ours, least=2)


if __name__ == "__main__":
    print_hardware()
    print(f"Times as fast as commit {BASELINE}")
    for part in (filters, command):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
