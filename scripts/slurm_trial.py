"""Finish a sweep on a real one-node SLURM, with a job cancelled midway, and compare it with a local run.

    apt-get install slurmctld slurmd slurm-client munge iproute2
    sudo .venv/bin/python scripts/slurm_trial.py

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
from pathlib import Path

import xarray as xr

BIPS = Path(sys.executable).with_name("bips")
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
walltime = "00:00:20"
max_jobs = 2
host = "127.0.0.1"
shared_directory = "shared"
"""

SPEC = """
seed = 1
replicas = {replicas}

[model]
name = "stochastic_volatility"
mu = -1.0
rho = 0.95
sigma = 0.2

[data]
steps = 200

[grid]
N = [1000, 4000]
law = ["systematic", "bernoulli"]

[output]
times = "last"
"""


def output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def wait_for(what: str, condition: Callable[[], object], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"FAILED: waited {seconds} s for {what}; the logs are in {Path.cwd()}")
        time.sleep(0.5)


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


def run_with_a_cancelled_job() -> None:
    driver = subprocess.Popen([BIPS, "run", "spec.toml", "-o", "slurm.zarr", "--cluster", "hpc.toml"])

    def running() -> list[str]:
        if driver.poll() is not None:
            sys.exit(f"FAILED: bips ended, with status {driver.returncode}, before a job could be cancelled")
        return output("squeue", "--noheader", "--states=running", "--format=%i").split()

    wait_for("two jobs at work", lambda: len(running()) == 2 and share_done("slurm.zarr") > 0.1, 600)
    victim = running()[0]
    subprocess.run(["scancel", victim], check=True)
    print(f"Cancelled job {victim} with {share_done('slurm.zarr'):.0%} of the replicas done", flush=True)
    if driver.wait():
        sys.exit(f"FAILED: bips exited with status {driver.returncode}")
    wait_for("the queue to empty", lambda: not output("squeue", "--noheader"), 60)
    jobs = Path("jobs.txt").read_text().splitlines()
    if any("JobState=TIMEOUT" in job for job in jobs):
        sys.exit("FAILED: a job reached its walltime")
    print(f"The sweep took {len(jobs)} jobs, and left none in the queue", flush=True)


def compare_with_a_local_run() -> None:
    subprocess.run([BIPS, "run", "spec.toml", "-o", "local.zarr"], check=True, stdout=subprocess.DEVNULL)
    ours, theirs = (xr.open_zarr(store).drop_vars("seconds") for store in ("local.zarr", "slurm.zarr"))
    xr.testing.assert_equal(ours, theirs)
    if share_done("slurm.zarr") < 1:
        sys.exit("FAILED: some replicas are not done")
    print(f"PASSED: the stores are equal in {', '.join(map(str, ours.data_vars))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replicas", type=int, default=1500)
    options = parser.parse_args()
    os.environ["PATH"] += f"{os.pathsep}/usr/sbin"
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
    Path("hpc.toml").write_text(CLUSTER)
    Path("spec.toml").write_text(SPEC.format(replicas=options.replicas))
    start_slurm(folder)
    run_with_a_cancelled_job()
    compare_with_a_local_run()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
