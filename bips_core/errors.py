"""The errors of the core."""


class ModelError(ValueError):
    """A model has impossible parameters, or one of its methods gave something unusable."""


class SettingsError(ValueError):
    """A filter's options are impossible, alone or together. `key` names the option at fault."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}"


class NoExactAnswer(Exception):
    """Theory has nothing to offer for this model or these data; the message says why."""
