"""What the user's shell holds must not hide our jobs or overrule the cluster file."""

import pytest

from cluster.jobqueue.commands import Commands
from cluster.jobqueue.settings import read_settings

USERS = {
    "SBATCH_TIMELIMIT": "00:10:00",
    "SBATCH_PARTITION": "debug",
    "SBATCH_ACCOUNT": "mine",
    "SBATCH_QOS": "short",
    "SBATCH_MEM_PER_CPU": "1G",
    "SBATCH_GPUS_PER_NODE": "1",
    "SBATCH_WAIT": "1",
    "SLURM_CLUSTERS": "near",
    "SQUEUE_PARTITION": "debug",
    "SQUEUE_STATES": "RUNNING",
    "SCANCEL_STATE": "RUNNING",
    "PBS_DPREFIX": "#OTHER",
}


@pytest.fixture
def commands(queue, monkeypatch):
    for name, value in USERS.items():
        monkeypatch.setenv(name, value)
    (queue.folder / "hold").touch()
    (queue.folder / "sge_qstat").write_text("-s r")

    def made(system="slurm", **keys):
        settings = read_settings(queue.cluster_file(system, **keys))
        return Commands(settings, "tcp://127.0.0.1:1", queue.folder / "node", None, [])

    return made


def submitted_with(queue):
    return {line.split("=")[0] for line in (queue.folder / "101.env").read_text().splitlines()} & USERS.keys()


@pytest.mark.parametrize("system", ["slurm", "pbs", "sge"])
def test_a_pending_job_is_listed_and_cancelled(queue, commands, system):
    own = commands(system)
    job = own.submit("job1")
    assert list(own.listing([job])) == [job] and "PBS_DPREFIX" not in submitted_with(queue)
    own.cancel([job])
    assert queue.jobs() == []


@pytest.mark.parametrize(
    ("keys", "also_overruled"),
    [
        ({}, set()),
        ({"queue": "long", "account": "stats"}, {"SBATCH_PARTITION", "SBATCH_ACCOUNT"}),
        ({"directives": ["-q long --gpus-per-node=0"]}, {"SBATCH_QOS", "SBATCH_GPUS_PER_NODE"}),
        ({"directives": ["--clusters=far", "-plong"]}, {"SLURM_CLUSTERS", "SBATCH_PARTITION"}),
    ],
)
def test_a_variable_counts_only_where_the_file_is_silent(queue, commands, keys, also_overruled):
    commands(**keys).submit("job1")
    free = {"SBATCH_PARTITION", "SBATCH_ACCOUNT", "SBATCH_QOS", "SBATCH_GPUS_PER_NODE", "SLURM_CLUSTERS"}
    assert submitted_with(queue) == free - also_overruled
