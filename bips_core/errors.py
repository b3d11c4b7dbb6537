"""The errors of the core, and the hints that go with them."""

import difflib
from collections.abc import Iterable


class ModelError(ValueError):
    """A model has impossible parameters, or one of its methods gave something unusable."""


class SettingsError(ValueError):
    """A filter's options are impossible, alone or together.

    Args:
        key: the name of the option at fault; also an attribute.
        reason: what is wrong with it; also an attribute.
    """

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}"


class DataError(LookupError):
    """A model has asked its record for what is not there."""


class NoExactAnswer(Exception):
    """Theory has nothing to offer for this model or these data; the message says why."""


def suggestion(found: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known name, or else all of them."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(found.lower(), names, n=1)
    if close:
        return f'did you mean "{names[close[0]]}"?'
    return "choose from " + ", ".join(names.values()) if names else "there are none to choose from"


class NotInvertible(Exception):
    """The text names the draw."""
