"""What the benchmarks share: the contenders' environments, a spec, and how a figure is printed."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
CONTENDERS = HERE / "contenders"
BIPS = [sys.executable, "-m", "sweeps"]
PEERS = {"particles": "particles==0.4", "smcx": "smcx==2.1.0"}
BASELINE = "3e396cd"
os.environ.pop(
    "PYTHONDONTWRITEBYTECODE", None
)  # an installed package has its bytecode, so a checkout must too


def peer_python(name: str) -> str:
    """Each peer has an environment of its own, made on first use: `particles` needs numpy < 2."""
    folder = HERE / ".peers" / name
    if not (folder / "ready").exists():
        print(f"Installing {PEERS[name]} in {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True, clear=True)
        subprocess.run([folder / "bin" / "python", "-m", "pip", "install", "-q", PEERS[name]], check=True)
        (folder / "ready").touch()
    return str(folder / "bin" / "python")


def baseline_folder() -> Path:
    """The baseline commit, installed without its dependencies so that it runs on the same numpy and numba."""
    folder = HERE / ".peers" / BASELINE
    if not (folder / "ready").exists():
        print(f"Installing commit {BASELINE} in {folder}", file=sys.stderr)
        shutil.rmtree(folder, ignore_errors=True)
        with tempfile.TemporaryDirectory() as scratch:
            source = f"{scratch}/baseline.tar.gz"
            subprocess.run(
                ["git", "archive", "--prefix=bips/", "-o", source, BASELINE], cwd=HERE.parent, check=True
            )
            install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", str(folder)]
            subprocess.run([*install, source], check=True)
        (folder / "ready").touch()
    return folder


def environment(contender: str) -> dict[str, str]:
    """One thread, and the right release of bips or none."""
    path = {"bips": lambda: HERE.parent, "baseline": baseline_folder}.get(contender, str)()
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    return os.environ | threads | {"JAX_PLATFORMS": "cpu", "PYTHONPATH": str(path)}


def without_avx512() -> dict[str, str]:
    """The environment in which numpy, its BLAS and numba run as on AMD's Zen 3."""
    from llvmlite import binding

    wide = ("avx512", "avx10", "evex")
    features = binding.get_host_cpu_features().items()
    print("AVX-512 is turned off.")
    return {
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
        "OPENBLAS_CORETYPE": "Haswell",
        "NUMBA_CPU_NAME": "znver3",
        "NUMBA_CPU_FEATURES": ",".join(
            f"{'+' if on and not name.startswith(wide) else '-'}{name}" for name, on in features
        ),
    }


def print_hardware() -> None:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    names = [line for line in text.splitlines() if "model name" in line]
    processor = names[0].partition(": ")[2] if names else platform.processor()
    vectors = ", AVX-512" if "avx512f" in text else ", AVX2" if "avx2" in text else ""
    print(f"{processor}{vectors}, Python {platform.python_version()}\n")


def print_figure(what: str, value: float, *, least: float | None = None, most: float | None = None) -> None:
    met = value >= least if least is not None else value <= (most or 0)
    target = f"at least {least:g}" if least is not None else f"at most {most:g}"
    print(f"{what:<62}{value:>9.4g}   {target:<15}{'met' if met else 'MISSED'}", flush=True)


def write_spec(folder: Path, replicas: int, grid: str, steps: int = 100, output: str = "") -> Path:
    """A sweep of the user-written volatility model, on the first steps of the contenders' data."""
    sys.path.insert(0, str(CONTENDERS))
    from models import problem

    spec = folder / "sweep.toml"
    spec.write_text(
        f"replicas = {replicas}\n[model]\nname = '{CONTENDERS / 'models.py'}:Volatility'\n"
        f"[data]\nvalues = {problem('Volatility')[1][:steps].tolist()}\n[grid]\n{grid}\n[output]\n{output}\n"
    )
    return spec
