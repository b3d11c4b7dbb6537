"""Compare a worker's Python and packages with the driver's."""

from collections.abc import Sequence

Versions = dict[str, str | None]

# Source text for the builtin `eval`: unlike a pickled function, it needs neither our package nor our Python.
_PROBE = """{{
    "Python": "%d.%d" % __import__("sys").version_info[:2],
    **{{
        name: next((found.version for found in __import__("importlib.metadata").metadata.distributions(name=name)), None)
        for name in {names!r}
    }},
}}"""  # noqa: E501


def probe(packages: Sequence[str]) -> str:
    """An expression whose value, in any process, is that process's `Versions`."""
    return _PROBE.format(names=list(packages))


def differences(driver: Versions, worker: Versions) -> list[str]:
    """One phrase for each thing that differs."""
    return [
        f"{name} is {worker.get(name) or 'not installed'} there and {version or 'not installed'} here"
        for name, version in driver.items()
        if worker.get(name) != version
    ]
