"""Give a model the optional methods that can be derived from it, each when `hook` is first asked for it."""

import copy
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from bips_core.derivation.densities import initial_log_density, transition_log_density
from bips_core.derivation.finite import finite_form
from bips_core.derivation.linear import gaussian_initial, linear_steps
from bips_core.derivation.recordings import NotDerived, samples
from bips_core.errors import NoExactAnswer
from bips_core.interface.binding import AnyModel, unbound
from bips_core.interface.model import Chain, Diffusion, MeanFieldModel, hook, written_hook
from bips_core.interface.probe import Trial
from bips_core.interface.record import Record, spread_steps
from bips_core.interface.trial_states import likely_states

_COMPARED_STEPS, _COMPARED_STATES = 100, 256
_DEEPEST = 25  # below the usual log density; any deeper, a written one may have a floor
_TOLERATED = 1e-4  # between two log densities: a constant may have been typed to four places


def _initial_of_diffusion(model: Any, record: Record) -> Callable[..., Any]:
    """The grid in continuous time integrates only a smooth density better than it does the draws."""
    gaussian_initial(model)
    return initial_log_density(model, record)


_DISCRETE = {
    "initial_log_density": initial_log_density,
    "transition_log_density": transition_log_density,
    "finite_form": finite_form,
    "linear_steps": linear_steps,
}
_CONTINUOUS = {"initial_log_density": _initial_of_diffusion}


class Derived:
    """What has been derived from one model, bound to one record."""

    def __init__(self, model: Any, record: Record) -> None:
        self.model, self.record = model, record
        self._derive: dict[str, Any] = _CONTINUOUS if isinstance(model, Diffusion) else _DISCRETE
        self._found: dict[str, Any] = {}
        self.obstacles: dict[str, str] = {}

    def method(self, name: str) -> Callable[..., Any] | None:
        if name in self._derive and name not in self._found:
            try:
                self._found[name] = attempted(self._derive[name], self.model, self.record)
            except NoExactAnswer as obstacle:
                self._found[name], self.obstacles[name] = None, str(obstacle)
        return self._found.get(name)


@np.errstate(all="ignore")
def attempted(derive: Callable[..., Any], *arguments: Any) -> Any:
    """A derivation calls the model at states that no particle need reach: if it fails, only that is lost."""
    try:
        return derive(*arguments)
    except (NoExactAnswer, MemoryError):
        raise
    except Exception as error:
        raise NotDerived(f"the model could not be analysed ({type(error).__name__}: {error})") from error


def with_derived(model: AnyModel, record: Record) -> AnyModel:
    """A copy of a bound model, of which `hook` also finds the derived methods. Nothing is derived yet."""
    if isinstance(model, Chain | MeanFieldModel):
        return model
    if (derived := derived_from(model)) and derived.record is record:
        return model
    twin: AnyModel = _with_derived(Trial(derived.model if derived else model, record))
    return twin


@lru_cache(maxsize=2)
def _with_derived(trial: Trial) -> Any:
    twin, own = copy.copy(trial.model), vars(trial.model)
    vars(twin).update(own, _derived=Derived(trial.model, trial.record), _unbound=unbound(trial.model))
    return twin


def derived_from(model: Any) -> Derived | None:
    return vars(model).get("_derived")


def derived_like(model: Any, other: AnyModel, record: Record) -> AnyModel:
    """`other`, with derived methods if `model` has them."""
    return with_derived(other, record) if derived_from(model) else other


def is_derived(model: Any, name: str) -> bool:
    return not written_hook(model, name) and bool(hook(model, name))


def lattice_hook(model: Any, *, is_scalar: bool) -> str | None:
    """The optional method that would put the model on finitely many states. A written one comes first."""
    names = ("finite_form", "transition_log_density")[: 2 if is_scalar or not derived_from(model) else 1]
    return next((name for find in (written_hook, hook) for name in names if find(model, name)), None)


def obstacle(model: Any) -> str:
    """What keeps a model with derived methods from an exact filter, or from one on finitely many states."""
    derived = derived_from(model)
    assert derived is not None
    x = attempted(samples, derived.model, 1 if derived.record.steps > 1 else None)[1]
    name = (
        "finite_form" if (x % 1 == 0).all() else "transition_log_density" if x.ndim == 1 else "linear_steps"
    )
    if name == "linear_steps" and derived.method(name):
        return "a grid needs one dimension, and states of shape (n,)"
    derived.method(name)
    more = {
        "transition_log_density": "; if it has a density, write it as transition_log_density",
        "linear_steps": "; a grid needs states of shape (n,), and the forward algorithm finitely many",
    }
    return derived.obstacles.get(name, "") + more.get(name, "")


def _to_compare_with(model: Any) -> Derived | None:
    """The built-in models' densities are compared with the derived ones in the tests, not at every run."""
    return None if type(model).__module__.startswith("bips_core.") else derived_from(model)


def typical_values(model: Any, name: str, *arguments: Any) -> Any:
    """From the density of that name, a value of each part of a mixture; None unless it can be derived."""
    density: Any = (derived := _to_compare_with(model)) and derived.method(name)
    try:
        return density and attempted(density.typical, *arguments)
    except NotDerived:  # from these states; a written density may still serve
        return None


@np.errstate(all="ignore")
def density_fault(model: Any, *, normalised: bool) -> str:
    """How a density that the model has written differs from the derived one; "" if either is absent.

    Unless `normalised`, that of the move may lack a term in the new state alone, as a smoother's may.
    """
    derived = _to_compare_with(model)
    if derived is None or not written_hook(model, name := "transition_log_density"):
        return ""
    if (density := derived.method(name)) is None:
        return ""
    record, rng = derived.record, np.random.default_rng(3)
    x = likely_states(model, record.shortened(_COMPARED_STEPS))[:_COMPARED_STATES]
    for t in spread_steps(record.steps, _COMPARED_STEPS):
        try:
            z = np.asarray(model.transition(rng, t, x.copy()))
            starts = (x,) if normalised else (x, np.roll(x, 1, axis=0))
            due = np.array([density(t, start, z) for start in starts])
            found = np.array(
                [np.reshape(getattr(model, name)(t, s.copy(), z.copy()), len(x)) for s in starts]
            )
        except Exception:  # whoever calls it next reports that
            return ""
        gaps = found[0] - due[0] if normalised else np.diff(found - due, axis=0)[0]
        gaps = np.where((due > np.median(due[0]) - _DEEPEST).all(axis=0), np.abs(gaps), 0.0)
        if (wrong := ~(gaps <= _TOLERATED)).sum() > 2:  # one or two may lie on the edge of a support
            return (
                f"{name} is not the density of what transition draws at step {t}: its log differs from the"
                f" derived one by {np.median(gaps[wrong]):.2g}; correct it, or delete it"
            )
    return ""


@np.errstate(all="ignore")
def initial_density_fault(model: Any, x: Any) -> str:
    """The same for `initial_log_density`, at the initial states `x`."""
    derived, written = _to_compare_with(model), written_hook(model, "initial_log_density")
    if not (derived and written and (density := derived.method("initial_log_density"))):
        return ""
    gaps = np.abs(written(x.copy()) - density(x))
    if (wrong := ~(gaps <= _TOLERATED)).mean() <= 0.01:
        return ""
    return (
        "initial_log_density is not the density of what initial draws: its log differs from the derived one"
        f" by {np.median(gaps[wrong]):.2g}; correct it, or delete it"
    )
