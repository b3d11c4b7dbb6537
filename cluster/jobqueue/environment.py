"""The environment of the batch system's commands: the user's, less what would overrule or hide our jobs."""

import os
import re

# These filter what is listed or cancelled, make sbatch wait or submit an array, or hide PBS's directives.
_ALWAYS_DROPPED = re.compile(r"SQUEUE_.*|SCANCEL_.*|SBATCH_WAIT|SBATCH_ARRAY_INX|PBS_DPREFIX")
_LONG_OPTIONS = {
    "A": "account",
    "C": "constraint",
    "G": "gpus",
    "J": "job-name",
    "M": "clusters",
    "O": "overcommit",
    "S": "core-spec",
    "c": "cpus-per-task",
    "e": "error",
    "i": "input",
    "k": "no-kill",
    "m": "distribution",
    "o": "output",
    "p": "partition",
    "q": "qos",
    "t": "time",
}
# An option's variable is SBATCH_ and its name in capitals, but for these. Some options exclude each other.
_VARIABLES = {
    "time": ("SBATCH_TIMELIMIT",),
    "switches": ("SBATCH_REQ_SWITCH", "SBATCH_WAIT4SWITCH"),
    **dict.fromkeys(["cluster", "clusters"], ("SBATCH_CLUSTERS", "SLURM_CLUSTERS")),
    **dict.fromkeys(["requeue", "no-requeue"], ("SBATCH_REQUEUE", "SBATCH_NO_REQUEUE")),
    **dict.fromkeys(["cpus-per-task", "cpus-per-gpu"], ("SBATCH_CPUS_PER_TASK", "SBATCH_CPUS_PER_GPU")),
    **dict.fromkeys(
        ["mem", "mem-per-cpu", "mem-per-gpu"],
        ("SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU"),
    ),
}


def environment(script: str = "") -> dict[str, str]:
    """sbatch lets a variable overrule a directive, so those for the directives of `script` are left out."""
    directives = " ".join(re.findall(r"^#SBATCH(.*)", script, re.M))
    overruling: set[str] = set()
    for long, short in re.findall(r"\s(?:--([\w-]+)|-(\w))", directives):
        option = long or _LONG_OPTIONS.get(short, short)
        overruling.update(_VARIABLES.get(option, [f"SBATCH_{option.upper().replace('-', '_')}"]))
    return {k: v for k, v in os.environ.items() if k not in overruling and not _ALWAYS_DROPPED.fullmatch(k)}
