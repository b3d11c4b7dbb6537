"""Submit, list and cancel worker jobs in SLURM, PBS or SGE.

dask-jobqueue writes their scripts. It cannot list jobs, takes the first digits of a site's banner for a job's
id, and cancels on the local cluster whichever took the job.
"""

import getpass
import random
import re
import shlex
import shutil
import subprocess
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import dask.config

from cluster.jobqueue.environment import environment
from cluster.jobqueue.settings import Settings
from cluster.pool import ClusterError

COMMAND_SECONDS = 60
LONGEST_MARGIN = 300
# A job sends its own output to its log, since a directive cannot name every path. SGE ignores a shebang.
DIRECTIVES = {
    "slurm": ["-o /dev/null"],
    "pbs": ["-j oe", "-o /dev/null"],
    "sge": ["-S /bin/bash", "-o /dev/null"],
}
ACCEPTED = re.compile(
    r"^(?:Submitted batch job |Your job )(\d+)(?: on cluster (\S+))?|^(\d+)(?:;(\S+)|\.\S+)?\s*$", re.M
)


class JobId(NamedTuple):
    number: str
    cluster: str  # or PBS's server; empty for the one that the commands reach by default


class QueueError(Exception):
    """A command of the batch system failed, which may be for a while only."""


class Commands:
    """The batch system's commands, for the jobs of one run."""

    def __init__(
        self, settings: Settings, address: str, folder: Path, keys: Path | None, preload: Sequence[str]
    ) -> None:
        from dask_jobqueue import pbs, sge, slurm

        self._kind = {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob}[settings.system]
        self._settings, self._address, self._folder = settings, address, folder
        # A section of our own with dask-jobqueue's defaults, or a user's jobqueue.yaml would fill each gap.
        self._config_name = f"bips-{settings.system}"
        defaults = dask.config.merge(*dask.config.defaults)["jobqueue"][settings.system]
        dask.config.set({f"jobqueue.{self._config_name}": defaults})
        self._arguments = [f"--workers={settings.cores}", *(f"--preload={name}" for name in preload)]
        if keys is not None:
            self._arguments.append(f"--keys={keys}")
        if shutil.which(self._kind.submit_command) is None:
            raise ClusterError(
                f'{settings.path}: system is "{settings.system}", but this machine has no'
                f" `{self._kind.submit_command}` command; run on the cluster's login node"
            )

    def submit(self, name: str) -> JobId:
        """Submit a job whose workers' names begin with `name`."""
        path, script = self._folder / "job.sh", self._script(name)
        try:
            path.write_text(script)
        except OSError as error:
            raise QueueError(f"cannot write {path}: {error.strerror}") from error
        answer = _run([self._kind.submit_command, str(path)], script)
        if (match := ACCEPTED.search(answer)) is None:
            raise QueueError(f"`{self._kind.submit_command}` gave no job id: {answer.strip()}")
        server = re.search(r"^#PBS .*-q *\S*@(\S+)", script, re.M)
        return JobId(match[1] or match[3], server[1] if server else match[2] or match[4] or "")

    def listing(self, ids: Collection[JobId]) -> dict[JobId, str]:
        """The queue's line on each of this user's jobs that has not ended, on the clusters of `ids`."""
        found: dict[JobId, str] = {}
        user = ["-u", getpass.getuser()]
        for cluster in {job.cluster for job in ids}:
            if self._settings.system == "slurm":
                command = ["squeue", "--noheader", "--all", "--format=%i %T (%r)", *user, *_clusters(cluster)]
            elif self._settings.system == "sge":  # the states are named, or ~/.sge_qstat could hide some
                command = ["qstat", *user, "-s", "prs"]
            else:
                command = ["qstat", *user, *([f"@{cluster}"] if cluster else [])]
            lines = [" ".join(line.split()) for line in _run(command).splitlines()]
            found |= {JobId(match[0], cluster): line for line in lines if (match := re.match(r"\d+", line))}
        return found

    def cancel(self, ids: Collection[JobId]) -> None:
        for cluster in {job.cluster for job in ids}:
            numbers = [job.number for job in ids if job.cluster == cluster]
            if self._settings.system == "slurm":
                arguments = [*_clusters(cluster), *numbers]
            else:
                arguments = [f"{number}@{cluster}" if cluster else number for number in numbers]
            with suppress(QueueError):  # some have ended already
                _run([self._kind.cancel_command, *arguments])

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
            config_name=self._config_name,
            job_name="bips",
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
            worker_command="cluster.nanny",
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


def _clusters(name: str) -> list[str]:
    return [f"--clusters={name}"] if name else []


def _run(command: list[str], script: str = "") -> str:
    try:
        # In a session of its own, so that Ctrl-C cannot lose the id of a job that the queue has accepted.
        done = subprocess.run(
            command,
            env=environment(script),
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
