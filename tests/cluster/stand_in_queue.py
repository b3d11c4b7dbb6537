"""A stand-in for the commands of SLURM, PBS and SGE that runs each job at once, as a real process.

Usage: stand_in_queue.py FOLDER SYSTEM COMMAND [ARGUMENT ...]. In FOLDER, `N.sh` is job N's script and `N.pid`
its process group. While a file `hold` is there jobs stay pending, and while `refuse` is, none is accepted.
A job that was sent to another cluster or server is seen only by the commands that name it.
`N.env` holds the batch system's variables that job N was submitted with. As in the real commands, variables
and SGE's file of defaults, here `sge_qstat`, filter the jobs that are listed or cancelled.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

ACCEPTED = {
    "slurm": "Balance: 5000 hours\nSubmitted batch job {}",
    "pbs": "{}.head.example",
    "sge": 'Your job {} ("bips") has been submitted',
}
LISTED = {
    "slurm": "{} PENDING (Priority)",
    "pbs": "{}.head  me  batch  bips  Q",
    "sge": "  {} 0.5 bips me qw",
}
JOB = 'while [ -e ../hold ]; do sleep 0.1; done; bash "../$0.sh"; rm "../$0.pid"'


def submit(folder, system, script):
    if (folder / "refuse").exists():
        sys.exit((folder / "refuse").read_text())
    job = 101 + len(list(folder.glob("*.sh")))
    (folder / f"{job}.sh").write_text(Path(script).read_text())
    own = (f"{k}={v}\n" for k, v in os.environ.items() if k.startswith(("SBATCH_", "SLURM_", "PBS_")))
    (folder / f"{job}.env").write_text("".join(own))
    quiet = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
    with (folder / f"{job}.pid").open("w") as file:
        process = subprocess.Popen(
            ["sh", "-c", JOB, str(job)], cwd=folder / "node", start_new_session=True, **quiet
        )
        file.write(str(process.pid))
    elsewhere = system == "slurm" and cluster_of(folder, job)
    print(f"{job};{elsewhere}" if elsewhere else ACCEPTED[system].format(job))


def named_cluster(text):
    match = re.search(r"(?:--clusters=|@)(\w+)", text)
    return match and match[1]


def cluster_of(folder, job):
    header = [line for line in (folder / f"{job}.sh").read_text().splitlines() if line.startswith("#")]
    return named_cluster(" ".join(header))


def cancel(folder, job):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        group = int((folder / f"{job}.pid").read_text())
        (folder / f"{job}.pid").unlink()
        os.killpg(group, signal.SIGTERM)
        os.killpg(group, signal.SIGCONT)


def main(folder, system, command, *arguments):
    folder = Path(folder)
    if command in ("sbatch", "qsub"):
        submit(folder, system, arguments[-1])
        return
    if any(name.startswith(f"{command.upper()}_") for name in os.environ):
        return
    if system == "sge" and command == "qstat" and (folder / "sge_qstat").exists() and "-s" not in arguments:
        return
    for job in sorted(path.stem for path in folder.glob("*.pid")):
        if cluster_of(folder, job) != named_cluster(" ".join(arguments)):
            continue
        if command in ("squeue", "qstat"):
            print(LISTED[system].format(job))
        elif job in [argument.partition("@")[0] for argument in arguments]:
            cancel(folder, job)


if __name__ == "__main__":
    main(*sys.argv[1:])
