"""The signatures of the methods that a model may add to those of its base class.

No model inherits from these classes, since a feature is enabled by the mere presence of a method. The
reference is made from them, and a test compares them with the arguments that the filters pass.
"""

from typing import Any, Protocol

from numpy.random import Generator

from bips_core.numerics.arrays import Array


class DiscreteMethods(Protocol):
    """A `Model` may have any of these.

    The densities and the closed forms are derived from its three required methods where that can be done
    (docs/derived.md). One that you write is first tested against those three.
    """

    def observe(self, rng: Generator, t: int, x: Array) -> Array:
        """Draw an observation of each state, for simulated records and for forecasts of the observations.

        Args:
            rng: the numpy `Generator` to draw from.
            t: the step.
            x: the states at step t: (n,) or (n, d).

        Returns:
            (n,), or (n, columns). `log_likelihood` must be their log density, with its constant.
        """

    def check_observations(self, values: Array) -> None:
        """Refuse data that the model cannot have produced, before any work starts.

        Args:
            values: the whole record, (steps, columns), with NaN where an observation is missing.

        Raises:
            ValueError: or any other exception, to refuse them. Its message is shown.
        """

    def initial_log_density(self, x: Array) -> Array:
        """The density of `initial`. It frees a one-dimensional exact filter from sampling error.

        Args:
            x: states: (n,).

        Returns:
            The log density at each: (n,).
        """

    def transition_log_density(self, t: int, x: Array, z: Array) -> Array:
        """The density of `transition`, for the backward smoother, and the exact answers in one dimension.

        Args:
            t: the step that the move leads to.
            x: states at step t - 1: (n, d) for a vector; in one dimension, any shape that broadcasts with z.
            z: states at step t.

        Returns:
            The log density of the move from x to z, for each pair.
        """

    def finite_form(self) -> tuple[Array, Array, Array]:
        """Describe a model with k states, for its exact answers and for conditional mutation.

        Returns:
            The states, (k,) or (k, d); their initial probabilities, (k,); and the transition matrix, (k, k),
            whose row i is the distribution after state i. If the matrix changes with time, give
            (steps, k, k), where matrix t leads into step t.
        """

    def gaussian_move(self, t: int, x: Array) -> tuple[Array, Any]:
        """Describe a Gaussian move. With `linear_observation`, it gives conditional mutation.

        Args:
            t: the step that the move leads to.
            x: the states at step t - 1: (n,) or (n, d).

        Returns:
            The means of the new states, shaped as x; and one covariance for all, (d, d), which in one
            dimension is a variance.
        """

    def linear_observation(self, t: int) -> tuple[Any, Any]:
        """Describe an observation y = Hx + e, where the noise e is Gaussian with mean 0 and covariance R.

        Args:
            t: the step.

        Returns:
            H, (columns, d), and R, (columns, columns); two numbers if both sizes are 1.
        """

    def propose(self, rng: Generator, t: int, x: Array, y: Any) -> tuple[Array, Array]:
        """Move each state by a proposal that sees the next observation, for the guided and auxiliary filters.

        Args:
            rng: the numpy `Generator` to draw from.
            t: the step that the move leads to.
            x: the states at step t - 1: (n,) or (n, d).
            y: the observation of step t: a float, or (columns,).

        Returns:
            The new states, shaped as x; and for each, the log of the transition's density over the
            proposal's, (n,). The filter adds `log_likelihood` to that.
        """

    def look_ahead(self, t: int, x: Array, y: Any) -> Array:
        """Guess how well each state will explain the next observation, for the auxiliary filter.

        Args:
            t: the step of that observation.
            x: the states at step t - 1: (n,) or (n, d).
            y: the observation: a float, or (columns,).

        Returns:
            An approximation of log p(y | x): (n,). A poor one adds variance, but no bias in the limit.
        """


class ContinuousMethods(Protocol):
    """A `Diffusion` or a `Chain` has one of `h`, `log_likelihood` and `potential`.

    `h`, `potential`, `jump_rate`, `jump`, `drift` and `diffusion` may each take a further parameter `t`, the
    time, and `data`, the record (docs/continuous.md).
    """

    def h(self, x: Array) -> Array:
        """The observation function: what the sensor measures, before its noise is added.

        Args:
            x: states: (n,) or (n, d).

        Returns:
            (n,), or (n, columns) for data with several columns.
        """

    def potential(self, x: Array) -> Array:
        """For a model without data: a path X has the weight exp ∫ potential(X) dt.

        Args:
            x: states: (n,) or (n, d).

        Returns:
            A finite value for each: (n,).
        """

    def log_likelihood(self, t: float, x: Array, y: Any) -> Array:
        """For a signal that is observed only at the times of the rows. `observe` then simulates records.

        Args:
            t: the row's time.
            x: the states at that time: (n,) or (n, d).
            y: the observation: a float, or (columns,) with NaN for a missing entry.

        Returns:
            log p(y | x) for each state: (n,).
        """

    def jump_rate(self, x: Array) -> Array:
        """With `jump`, it makes a diffusion jump.

        Args:
            x: states: (n,) or (n, d).

        Returns:
            The rate at which each jumps: (n,).
        """

    def jump(self, rng: Generator, x: Array) -> Array:
        """Draw one jump from each state.

        Args:
            rng: the numpy `Generator` to draw from.
            x: the states before the jump: (n,) or (n, d).

        Returns:
            The states after it, shaped as x.
        """

    def generator(self, t: float) -> Array:
        """In place of a chain's field `generator`, for rates that change with time.

        Args:
            t: the time.

        Returns:
            The matrix of rates at that time: (k, k).
        """
