"""The errors that a user can put right, and the hints that go with them."""

import difflib
from collections.abc import Iterable


class SweepError(Exception):
    """A sweep cannot start or go on. The message names the cause and what to do."""


class InputError(SweepError, ValueError):
    """A spec, a data file or a model file cannot be used as it stands."""


def suggestion(found: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known name, or else all of them."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(found.lower(), names, n=1)
    if close:
        return f'did you mean "{names[close[0]]}"?'
    return "choose from " + ", ".join(names.values()) if names else "there are none to choose from"
