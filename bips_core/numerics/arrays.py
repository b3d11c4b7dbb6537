"""Names for the arrays that pass between the parts of the core."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
