"""Run a sweep on a real one-node SLURM in both ways, and compare each store with a local run's.

    apt-get install slurmctld slurmd slurm-client munge iproute2
    sudo .venv/bin/python scripts/slurm_trial.py

First a driver submits jobs, of which one is cancelled and one suspended. Then examples/array.sh runs four
parts, of which one is cancelled and run again. The model sleeps, so that this takes little CPU.

SLURM's daemons listen on every interface, so the trial runs in a network namespace that has only loopback,
and in a process namespace, so that nothing outlives it. Its files are all in one temporary folder.
"""

import argparse
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import xarray as xr

BIPS = Path(sys.executable).with_name("bips")
ARRAY_SCRIPT = Path(__file__).resolve().parents[1] / "examples" / "array.sh"
NAMESPACES = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]

SLURM_CONF = """
ClusterName=trial
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4096
PartitionName=trial Nodes=ALL Default=YES
"""

# The walltime is short, so that jobs also retire and are replaced.
CLUSTER = """
system = "slurm"
cores = 1
memory = "1 GB"
walltime = "00:01:00"
max_jobs = 2
host = "127.0.0.1"
shared_directory = "shared"
"""

MODEL = """
import os, time
from dataclasses import dataclass
import bips_core

@dataclass(frozen=True)
class Walk(bips_core.Model):
    def initial(self, rng, n):
        if job := os.environ.get("SLURM_JOB_ID"):
            with open("working", "a") as file:
                print(job, file=file)
            time.sleep(1e-5 * n)
        return rng.standard_normal(n)

    def transition(self, rng, t, x):
        return 0.9 * x + rng.standard_normal(len(x))

    def log_likelihood(self, t, x, y):
        return -0.5 * (y - x) ** 2

    def observe(self, rng, t, x):
        return x + rng.standard_normal(len(x))

    def transition_log_density(self, t, x, z):
        return -0.5 * (z - 0.9 * x) ** 2 - 0.9189385332046727
"""

SPEC = """
seed = 1
replicas = {replicas}
model = {{ name = "walk.py:Walk" }}
data = {{ steps = 5, records = 2 }}
grid = {{ N = [1000, 4000], law = ["systematic", "bernoulli"] }}
"""


def output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def wait_for(what: str, condition: Callable[[], object], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"FAILED: waited {seconds} s for {what}; the logs are in {Path.cwd()}")
        time.sleep(1)


def start_daemon(*command: str) -> None:
    with open(f"{command[0]}.log", "w") as log:
        subprocess.Popen(command, stdout=log, stderr=log)


def start_slurm(folder: Path) -> None:
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # SLURM resolves no IPv4 address on a machine whose only one is 127.0.0.1.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    key = folder / "munge.key"
    key.touch(mode=0o600)
    key.write_bytes(os.urandom(128))
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    start_daemon("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
    wait_for("munged", (folder / "munge.socket").exists, 30)
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(SLURM_CONF.format(host=host, folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    start_daemon("slurmctld", "-D")
    start_daemon("slurmd", "-D")
    wait_for("an idle node", lambda: output("sinfo", "--noheader", "--format=%t") == "idle", 60)
    print(f"{output('sinfo', '--version')} is up", flush=True)


def share_done(store: str) -> float:
    try:
        return float((xr.open_zarr(store, chunks=None).status == 1).mean())
    except (OSError, ValueError):  # not made yet
        return 0.0


def running() -> list[str]:
    return output("squeue", "--noheader", "--states=running", "--format=%i").split()


def latest_to_work() -> list[str]:
    """The jobs that began the last few blocks."""
    return Path("working").read_text().split()[-6:]


def wait_for_an_empty_queue(seconds: float) -> None:
    wait_for("the queue to empty", lambda: not output("squeue", "--noheader"), seconds)


def run_with_a_driver() -> None:
    driver = subprocess.Popen([BIPS, "run", "spec.toml", "-o", "driver.zarr", "--cluster", "hpc.toml"])

    def at_work(share: float) -> bool:
        if driver.poll() is not None:
            sys.exit(f"FAILED: bips ended, with status {driver.returncode}, before its faults")
        return share_done("driver.zarr") > share and len(set(running()) & set(latest_to_work())) == 2

    for share, command in [(0.1, ["scancel"]), (0.4, ["scontrol", "suspend"])]:
        wait_for("two jobs at work", partial(at_work, share), 600)
        victim = latest_to_work()[-1]
        subprocess.run([*command, victim], check=True)
        print(f"{' '.join(command)} {victim}, with {share_done('driver.zarr'):.0%} done", flush=True)
    if driver.wait(900):
        sys.exit(f"FAILED: bips exited with status {driver.returncode}")
    wait_for_an_empty_queue(90)
    jobs = Path("jobs.txt").read_text().splitlines()
    if any("JobState=TIMEOUT" in job for job in jobs):
        sys.exit("FAILED: a job reached its walltime")
    print(f"The sweep took {len(jobs)} jobs, and left none in the queue", flush=True)


def run_as_an_array() -> None:
    def submit(numbers: str) -> str:
        options = ["--parsable", f"--array={numbers}", "--cpus-per-task=1", "--mem=1G"]
        return output("sbatch", *options, str(ARRAY_SCRIPT), "spec.toml", "4")

    def merge() -> subprocess.CompletedProcess[str]:
        wait_for_an_empty_queue(900)
        parts = sorted(Path("parts").glob("*.zarr"))
        done = subprocess.run([BIPS, "merge", *parts, "-o", "merged.zarr"], capture_output=True, text=True)
        print(done.stdout + done.stderr, end="", flush=True)
        return done

    Path("parts").mkdir()
    array = submit("1-4")
    wait_for("part 2 to be under way", lambda: share_done("parts/2.zarr") > 0.02, 600)
    subprocess.run(["scancel", f"{array}_2"], check=True)
    if "are 2/4 (unfinished)." not in merge().stderr:
        sys.exit("FAILED: the merge did not name the cancelled part")
    submit("2")
    if merge().returncode:
        sys.exit("FAILED: the second merge is not whole")


def compare_with_a_local_run(*stores: str) -> None:
    command = [BIPS, "run", "spec.toml", "-o", "local.zarr", "--workers=0"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    local = xr.open_zarr("local.zarr").drop_vars("seconds")
    for store in stores:
        found = xr.open_zarr(store).drop_vars("seconds")
        xr.testing.assert_equal(found, local)
        if any(found[name].values.tobytes() != local[name].values.tobytes() for name in local.data_vars):
            sys.exit(f"FAILED: {store} has equal values, but not their bits")
        if share_done(store) < 1:
            sys.exit(f"FAILED: some replicas of {store} are not done")
    print(f"PASSED: {' and '.join(stores)} have a local run's bits in {len(local.data_vars)} variables")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicas", type=int, default=1000)
    options = parser.parse_args()
    os.environ["PATH"] = os.pathsep.join([str(BIPS.parent), os.environ["PATH"], "/usr/sbin"])
    missing = [name for name in ("slurmctld", "slurmd", "sbatch", "munged", "ip") if not shutil.which(name)]
    if missing or os.geteuid() != 0:
        parser.error(f"install {', '.join(missing)} first" if missing else "run this as root")
    if os.getpid() != 1 or [name for _, name in socket.if_nameindex()] != ["lo"]:
        if os.environ.get("BIPS_TRIAL_INSIDE"):
            sys.exit("FAILED: the new network namespace has interfaces other than loopback")
        os.environ["BIPS_TRIAL_INSIDE"] = "1"
        os.execvp("unshare", [*NAMESPACES, sys.executable, *sys.argv])

    folder = Path(tempfile.mkdtemp(prefix="bips-slurm-"))
    folder.chmod(0o755)  # munged insists
    os.chdir(folder)
    Path("walk.py").write_text(MODEL)
    Path("hpc.toml").write_text(CLUSTER)
    Path("spec.toml").write_text(SPEC.format(replicas=options.replicas))
    start_slurm(folder)
    run_with_a_driver()
    run_as_an_array()
    compare_with_a_local_run("driver.zarr", "merged.zarr")
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
