"""Read and validate a cluster file: the TOML that describes worker jobs for SLURM, PBS or SGE."""

import codecs
import difflib
import os
import re
import shlex
import sys
import tomllib
from collections.abc import Callable, Collection
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from typing import Annotated, Any, get_args

from cluster.pool import ClusterError

SYSTEMS = ("slurm", "pbs", "sge")
LARGEST_FILE = 1_000_000
_EXAMPLES = {"system": "slurm", "cores": 8, "memory": "16 GB", "walltime": "04:00:00", "max_jobs": 10}
# What the batch systems, dask-jobqueue or habit call the same things.
_OTHER_NAMES = {
    **dict.fromkeys(["kind", "type", "scheduler", "backend"], "system"),
    **dict.fromkeys(["cpus", "processes", "workers"], "cores"),
    **dict.fromkeys(["jobs", "maximum", "maximum_jobs"], "max_jobs"),
    **dict.fromkeys(["minimum", "minimum_jobs"], "min_jobs"),
    "time": "walltime",
    "partition": "queue",
    "project": "account",
    "resource_spec": "resources",
    "job_extra_directives": "directives",
    "job_directives_skip": "skip_directives",
    "job_script_prologue": "prologue",
    "security": "tls",
    "shared_temp_directory": "shared_directory",
    "torque": "pbs",
}


def _system(value: object) -> str:
    if str(value).lower() not in SYSTEMS:
        raise ValueError(_hint(str(value), SYSTEMS))
    return str(value).lower()


def _whole(least: int, most: int) -> Callable[[object], int]:
    def read(value: object) -> int:
        if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
            raise ValueError(f"give a whole number from {least} to {most}")
        return value

    return read


def _memory(value: object) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([MGT])(B|IB|)", str(value).upper())
    if not match or float(match[1]) == 0:
        raise ValueError('give the memory of one job with its unit, like "16 GB" or "512 MiB"')
    base = 1000 if match[3] == "B" else 1024  # a bare "16G" means what it does to the batch systems
    return int(float(match[1]) * base ** (2 + "MGT".index(match[2])))


def _walltime(value: object) -> int:
    """All three parts are required, since SLURM and SGE read "10:00" and "10" differently."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", str(value))
    parts = [int(part or 0) for part in match.groups()] if match else [0] * 4
    if not any(parts):
        raise ValueError('give a time above zero as "HH:MM:SS" or "D-HH:MM:SS"')
    days, hours, minutes, seconds = parts
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _line(value: object) -> str:
    if not isinstance(value, str) or not value.strip() or "\n" in value or "\0" in value:
        raise ValueError("give one line of text, in quotes")
    return value


def _lines(value: object) -> tuple[str, ...]:
    if not isinstance(value, list):
        raise ValueError('give a list of lines, like ["first", "second"]')
    return tuple(_line(item) for item in value)


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("give true or false, without quotes")
    return value


def _folder(value: object) -> Path:
    return Path(os.path.expanduser(os.path.expandvars(_line(value))))


@dataclass(frozen=True)
class Settings:
    """A cluster file. Every field but `path` is a key, with its reader; docs/clusters.md describes each."""

    path: Path
    system: Annotated[str, _system]
    cores: Annotated[int, _whole(1, 4096)]
    memory: Annotated[int, _memory]  # bytes for the whole job
    walltime: Annotated[int, _walltime]  # seconds
    max_jobs: Annotated[int, _whole(1, 100_000)]
    min_jobs: Annotated[int, _whole(0, 100_000)] = 0
    queue: Annotated[str | None, _line] = None
    account: Annotated[str | None, _line] = None
    resources: Annotated[str | None, _line] = None
    directives: Annotated[tuple[str, ...], _lines] = ()
    skip_directives: Annotated[tuple[str, ...], _lines] = ()
    prologue: Annotated[tuple[str, ...], _lines] = ()
    python: Annotated[str, _line] = shlex.quote(sys.executable)  # shell text
    interface: Annotated[str | None, _line] = None
    host: Annotated[str | None, _line] = None
    port: Annotated[int, _whole(0, 65535)] = 0
    tls: Annotated[bool, _flag] = True
    shared_directory: Annotated[Path, _folder] = Path("~/.cache/bips")
    log_directory: Annotated[Path | None, _folder] = None

    @property
    def memory_per_worker(self) -> int:
        return self.memory // self.cores


def read_settings(path: Path) -> Settings:
    keys, values = fields(Settings)[1:], {}
    readers = {key.name: get_args(key.type)[1] for key in keys}
    for key, value in _load(path).items():
        if key not in readers:
            raise ClusterError(f'{path}: unknown key "{key}"; {_hint(key, readers, value)}')
        try:
            values[key] = readers[key](value)
        except ValueError as error:
            raise ClusterError(f"{path}: {key}: found {value!r}; {error}") from None
        if isinstance(values[key], Path):
            values[key] = (path.parent / values[key]).absolute()
    if missing := [key.name for key in keys if key.default is MISSING and key.name not in values]:
        lines = ", ".join(f"{key} = {_EXAMPLES[key]!r}" for key in missing)
        raise ClusterError(f"{path}: {', '.join(missing)} must be given; for example {lines}")
    settings = Settings(path, **values)
    if settings.min_jobs > settings.max_jobs:
        raise ClusterError(f"{path}: min_jobs is {settings.min_jobs}; it must not be above max_jobs")
    if settings.system == "slurm" and settings.resources is not None:
        raise ClusterError(f"{path}: resources is for PBS and SGE; with SLURM use directives")
    if settings.system == "sge" and settings.cores > 1 and "-pe " not in " ".join(settings.directives):
        raise ClusterError(
            f"{path}: SGE gives a job one core unless told your site's parallel environment;"
            f' add something like directives = ["-pe smp {settings.cores}"], or set cores = 1'
        )
    return settings


def _load(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise ClusterError(f"{path}: cannot read the cluster file: {error.strerror}") from None
    if len(raw) > LARGEST_FILE:
        raise ClusterError(f"{path}: over 1 MB, so not a cluster file; check the path")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as Windows editors and shells write
    try:
        return tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError:
        raise ClusterError(f"{path}: not UTF-8 or UTF-16 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise ClusterError(f"{path}: not valid TOML: {error}") from None


def _hint(word: str, known: Collection[str], value: object = None) -> str:
    if isinstance(value, dict):
        return "a cluster file has no [tables]: put its keys at the top"
    word = word.lower().replace("-", "_")
    if _OTHER_NAMES.get(word) in known:
        return f'did you mean "{_OTHER_NAMES[word]}"?'
    close = difflib.get_close_matches(word, known)
    return f'did you mean "{close[0]}"?' if close else f"choose from {', '.join(known)}"
