"""Compare a worker's Python and packages with the driver's."""

from collections.abc import Sequence

Versions = dict[str, str | None]

# Source text for the builtin `eval`: unlike a pickled function, it needs neither our package nor our Python.
_PROBE = """
import hashlib, importlib.metadata, importlib.util, pathlib, sys

def version(name):
    return next((found.version for found in importlib.metadata.distributions(name=name)), None)

def digest(name):
    spec = importlib.util.find_spec(name)
    if spec is None or spec.origin is None:
        return None
    origin = pathlib.Path(spec.origin)
    files = origin.parent.rglob("*.py") if spec.submodule_search_locations else [origin]
    texts = sorted(file.read_bytes().splitlines() for file in files if file.is_file())
    return hashlib.sha256(repr(texts).encode()).hexdigest()[:8]

found = {"Python": "%d.%d" % sys.version_info[:2]}
found.update((name, version(name)) for name in packages)
found.update(("the source of " + name, digest(name)) for name in sources)
"""


def probe(packages: Sequence[str] = (), sources: Sequence[str] = ()) -> str:
    """An expression whose value, in any process, is that process's `Versions`."""
    scope = {"packages": ["distributed", *packages], "sources": list(sources)}
    return f"exec({_PROBE!r}, scope := {scope!r}) or scope['found']"


def differences(driver: Versions, worker: Versions) -> list[str]:
    """One phrase for each thing that differs."""
    return [
        f"{name} is {worker.get(name) or 'not installed'} there and {version or 'not installed'} here"
        for name, version in driver.items()
        if worker.get(name) != version
    ]
