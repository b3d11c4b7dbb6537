"""Submit, list and cancel worker jobs in SLURM, PBS or SGE. dask-jobqueue writes their scripts."""

import getpass
import random
import re
import shlex
import shutil
import subprocess
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cluster.batch_file import BatchSettings
from cluster.contract import ClusterError

COMMAND_SECONDS = 60
LONGEST_MARGIN = 300
# A job sends its own output to its log, since a directive cannot name every path. SGE ignores a shebang.
DIRECTIVES = {
    "slurm": ["-o /dev/null"],
    "pbs": ["-j oe", "-o /dev/null"],
    "sge": ["-S /bin/bash", "-o /dev/null"],
}


class QueueError(Exception):
    """A command of the batch system failed, which may be for a while only."""


class BatchQueue:
    """The batch system's commands, for the jobs of one run."""

    def __init__(
        self, settings: BatchSettings, address: str, folder: Path, keys: Path | None, preload: Sequence[str]
    ) -> None:
        from dask_jobqueue import pbs, sge, slurm

        self._kind = {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob}[settings.system]
        self._settings = settings
        self._address = address
        self._folder = folder
        self._arguments = [f"--workers={settings.cores}", *(f"--preload={name}" for name in preload)]
        if keys is not None:
            self._arguments.append(f"--keys={keys}")
        if shutil.which(self._kind.submit_command) is None:
            raise ClusterError(
                f'{settings.path}: system is "{settings.system}", but this machine has no'
                f" `{self._kind.submit_command}` command; run on the cluster's login node"
            )

    def submit(self, name: str) -> str:
        """Submit a job whose workers' names begin with `name`, and return the queue's id for it."""
        path = self._folder / "job.sh"
        try:
            path.write_text(self._script(name))
        except OSError as error:
            raise QueueError(f"cannot write {path}: {error.strerror}") from error
        answer = _run([self._kind.submit_command, str(path)])
        # Sites print banners and balances, so only a line in the system's own form will do.
        match = re.search(r"^(?:Submitted batch job |Your job )(\d+)|^(\d+)(?:[.;]\S+)?\s*$", answer, re.M)
        if match is None:
            raise QueueError(f"`{self._kind.submit_command}` gave no job id: {answer.strip()}")
        return match[1] or match[2]

    def listing(self) -> dict[str, str]:
        """The queue's line on each of this user's jobs that has not ended, by id."""
        if self._settings.system == "slurm":
            command = ["squeue", "--noheader", "--all", "--format=%i %T (%r)"]
        else:
            command = ["qstat"]
        lines = [" ".join(line.split()) for line in _run([*command, "-u", getpass.getuser()]).splitlines()]
        return {match[0]: line for line in lines if (match := re.match(r"\d+", line))}

    def cancel(self, ids: Collection[str]) -> None:
        if ids:
            with suppress(QueueError):  # some have ended already
                _run([self._kind.cancel_command, *ids])

    def log(self, name: str) -> Path:
        return (self._settings.log_directory or self._folder) / f"{self._folder.name}-{name}.log"

    def _script(self, name: str) -> str:
        settings = self._settings
        own: dict[str, Any] = {"project" if settings.system == "sge" else "account": settings.account}
        if settings.system != "slurm":
            own["resource_spec"] = settings.resources
        minutes, seconds = divmod(settings.walltime, 60)
        job = self._kind(
            self._address,
            name=name,
            job_name="bips",
            shebang="#!/usr/bin/env bash",
            cores=settings.cores,
            processes=settings.cores,
            memory=settings.memory,
            walltime=f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
            queue=settings.queue,
            interface=settings.interface,
            job_directives_skip=settings.skip_directives,
            job_extra_directives=[*DIRECTIVES[settings.system], *settings.directives],
            job_script_prologue=[f"exec >{shlex.quote(str(self.log(name)))} 2>&1", *settings.prologue],
            python=f"exec {settings.python} -P",  # -P: a user's cluster.py must not hide this package
            worker_command="cluster.supervisor",
            worker_extra_args=[
                *map(shlex.quote, self._arguments),
                f"--lifetime=$(({lifetime(settings.walltime)} - SECONDS))",  # less what the prologue took
            ],
            **own,
        )
        return str(job.job_script())


def lifetime(walltime: int) -> int:
    """Seconds for which a job takes new tasks; staggered, so that jobs do not all leave together."""
    margin = min(walltime / 5, LONGEST_MARGIN)
    return int(walltime - margin * random.SystemRandom().uniform(1, 1.5))


def _run(command: list[str]) -> str:
    try:
        # In a session of its own, so that Ctrl-C cannot lose the id of a job that the queue has accepted.
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise QueueError(f"`{command[0]}` did not answer: {error}") from error
    if done.returncode:
        raise QueueError(f"`{command[0]}` failed: {' '.join((done.stderr or done.stdout).split())}")
    return done.stdout
