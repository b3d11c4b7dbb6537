"""The errors that a user can put right."""


class SweepError(Exception):
    """A sweep cannot start or go on. The message names the cause and what to do."""


class InputError(SweepError, ValueError):
    """A spec, a data file or a model file cannot be used as it stands."""
