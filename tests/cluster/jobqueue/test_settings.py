import re
from pathlib import Path

import pytest

from cluster import ClusterError, planned_memory
from cluster.jobqueue.settings import read_settings

GOOD = {"system": '"SLURM"', "cores": "4", "memory": '"8G"', "walltime": '"1-00:30:00"', "max_jobs": "2"}


def write(folder, encoding="utf-8", **changes):
    lines = [f"{key} = {value}\r\n" for key, value in (GOOD | changes).items() if value is not None]
    (folder / "hpc.toml").write_bytes("".join(lines).encode(encoding))
    return folder / "hpc.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_are_read_in_their_units(tmp_path, encoding):
    settings = read_settings(write(tmp_path, encoding, log_directory='"logs"'))
    assert (settings.system, settings.memory, settings.walltime) == ("slurm", 8 * 2**30, 88200)
    assert settings.log_directory == tmp_path / "logs"
    assert settings.tls


def test_the_example_is_valid():
    assert planned_memory(cluster_file=Path(__file__).parents[3] / "examples" / "slurm.toml") == 2 * 10**9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"partition": '"long"'}, 'did you mean "queue"?'),
        ({"waltime": "1"}, 'did you mean "walltime"?'),
        ({"system": '"slrum"'}, 'did you mean "slurm"?'),
        ({"walltime": None}, "walltime must be given"),
        ({"walltime": '"10:00"'}, "HH:MM:SS"),
        ({"memory": "16"}, "with its unit"),
        ({"cores": "0"}, "cores: found 0"),
        ({"min_jobs": "3"}, "must not be above max_jobs"),
        ({"tls": '"no"'}, "true or false"),
        ({"prologue": '"module load python"'}, "give a list"),
        ({"resources": '"mem=1"'}, "for PBS and SGE"),
        ({"system": '"sge"'}, "-pe smp 4"),
        ({"queue": "long"}, "not valid TOML"),
        ({"slurm": "{cores = 1}"}, "no [tables]"),
    ],
)
def test_mistakes_are_named(tmp_path, changes, message):
    with pytest.raises(ClusterError, match=rf"hpc\.toml: .*{re.escape(message)}"):
        read_settings(write(tmp_path, **changes))
