"""What the benchmarks share: the peers' environments, and how a figure is printed beside its target."""

import platform
import subprocess
import sys
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
CONTENDERS = HERE / "contenders"
BIPS = [sys.executable, "-m", "sweeps"]
PEERS = {"particles": "particles==0.4", "smcx": "smcx==2.1.0"}


def peer_python(name: str) -> str:
    """Each peer has an environment of its own, made on first use: `particles` needs numpy < 2."""
    folder = HERE / ".peers" / name
    if not (folder / "ready").exists():
        print(f"Installing {PEERS[name]} in {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True, clear=True)
        subprocess.run([folder / "bin" / "python", "-m", "pip", "install", "-q", PEERS[name]], check=True)
        (folder / "ready").touch()
    return str(folder / "bin" / "python")


def print_hardware() -> None:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].partition(": ")[2] if names else platform.processor()
    print(f"{processor}, Python {platform.python_version()}\n")


def print_figure(what: str, value: float, *, least: float | None = None, most: float | None = None) -> None:
    met = value >= least if least is not None else value <= (most or 0)
    target = f"at least {least:g}" if least is not None else f"at most {most:g}"
    print(f"{what:<62}{value:>9.4g}   {target:<15}{'met' if met else 'MISSED'}", flush=True)


def write_spec(folder: Path, replicas: int, grid: str, steps: int = 200, output: str = "") -> Path:
    """A sweep of the user-written volatility model, on the first steps of the contenders' data."""
    sys.path.insert(0, str(CONTENDERS))
    from workload import observations

    spec = folder / "sweep.toml"
    spec.write_text(
        f"replicas = {replicas}\n[model]\nname = '{CONTENDERS / 'volatility.py'}:Volatility'\n"
        f"[data]\nvalues = {observations()[:steps].tolist()}\n[grid]\n{grid}\n[output]\n{output}\n"
    )
    return spec
