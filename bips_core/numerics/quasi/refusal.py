"""The error for a draw that Sobol points cannot make."""


class NotInvertible(Exception):
    """The text names the draw."""
