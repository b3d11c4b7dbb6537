"""The base class of our distributions, which hands everything but the log density to scipy."""

from functools import cached_property
from typing import Any


def from_scipy(*path: str) -> Any:
    """A public name in `scipy.stats`, which takes half a second to import."""
    if path[-1].startswith("_"):
        raise AttributeError(path[-1])
    from scipy import stats as found

    for name in path:
        found = getattr(found, name)
    return found


class Distribution:
    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return f"bips_core.stats.{self.name}"

    def __reduce__(self) -> str:
        return self.name

    def __getattr__(self, name: str) -> Any:
        return from_scipy(self.name, name)

    def __call__(self, *args: Any, **kwds: Any) -> "Frozen":
        return Frozen(self, args, kwds)


class Frozen:
    """A distribution with its parameters, as in `norm(x, 2).logpdf(y)`."""

    def __init__(self, distribution: Distribution, args: tuple[Any, ...], kwds: dict[str, Any]) -> None:
        self._given = distribution, args, kwds

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, self._given

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._scipys, name)

    def logpdf(self, x: Any) -> Any:
        distribution, args, kwds = self._given
        return distribution.logpdf(x, *args, **kwds)

    def logpmf(self, k: Any) -> Any:
        distribution, args, kwds = self._given
        return distribution.logpmf(k, *args, **kwds)

    @cached_property
    def _scipys(self) -> Any:
        distribution, args, kwds = self._given
        return from_scipy(distribution.name)(*args, **kwds)
