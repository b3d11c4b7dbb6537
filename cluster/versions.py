"""Compare a worker's Python and packages with the driver's. Dask only warns, and knows none of ours."""

import uuid
from collections.abc import Sequence
from typing import Any

NO_CHECK = "''"

# Source text for the builtin `eval`: unlike a pickled function, it needs neither our package nor our Python.
_SOURCE = """
import hashlib, importlib.metadata, importlib.util, pathlib, socket, sys

def version(name):
    return next((found.version for found in importlib.metadata.distributions(name=name)), "not installed")

def digest(name):
    spec = importlib.util.find_spec(name)
    if spec is None or spec.origin is None:
        return "not installed"
    origin = pathlib.Path(spec.origin)
    files = origin.parent.rglob("*.py") if spec.submodule_search_locations else [origin]
    texts = sorted(file.read_bytes().splitlines() for file in files if file.is_file())
    return hashlib.sha256(repr(texts).encode()).hexdigest()[:8]

def versions():
    found = {"Python": "%d.%d" % sys.version_info[:2], **{name: version(name) for name in packages}}
    return {**found, **{"the source of " + name: digest(name) for name in sources}}

def differences(run, driver):
    known = vars(sys).setdefault("bips_differences", {})  # so that a worker looks once in a run
    if run not in known:
        pairs = [(name, found, driver[name]) for name, found in versions().items() if found != driver[name]]
        found = "; ".join("%s is %s there and %s here" % pair for pair in pairs)
        known[run] = found and (
            "the worker on %s does not match this process: %s. Install the same versions on both, restart"
            " the workers, and run the same command again" % (socket.gethostname(), found)
        )
    return known[run]
"""


def check(packages: Sequence[str], sources: Sequence[str]) -> str:
    """An expression whose value on a worker is a message that names each difference, or is empty."""
    names = {"packages": ["distributed", *packages], "sources": list(sources)}
    here: dict[str, Any] = dict(names)
    exec(_SOURCE, here)
    arguments = uuid.uuid4().hex, here["versions"]()
    return f"(exec({_SOURCE!r}, scope := {names!r}) or scope['differences'](*{arguments!r}))"
