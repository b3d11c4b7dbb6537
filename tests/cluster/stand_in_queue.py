"""A stand-in for the commands of SLURM, PBS and SGE that runs each job at once, as a real process.

Usage: stand_in_queue.py FOLDER SYSTEM COMMAND [ARGUMENT ...]. In FOLDER, `N.sh` is job N's script and `N.pid`
its process group. While a file `hold` is there jobs stay pending, and while `refuse` is, none is accepted.
"""

import contextlib
import os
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
    quiet = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
    with (folder / f"{job}.pid").open("w") as file:
        process = subprocess.Popen(
            ["sh", "-c", JOB, str(job)], cwd=folder / "node", start_new_session=True, **quiet
        )
        file.write(str(process.pid))
    print(ACCEPTED[system].format(job))


def cancel(folder, job):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        group = int((folder / f"{job}.pid").read_text())
        (folder / f"{job}.pid").unlink()
        os.killpg(group, signal.SIGTERM)


def main(folder, system, command, *arguments):
    folder = Path(folder)
    if command in ("sbatch", "qsub"):
        submit(folder, system, arguments[-1])
    elif command in ("scancel", "qdel"):
        for job in arguments:
            cancel(folder, job)
    else:
        for path in sorted(folder.glob("*.pid")):
            print(LISTED[system].format(path.stem))


if __name__ == "__main__":
    main(*sys.argv[1:])
