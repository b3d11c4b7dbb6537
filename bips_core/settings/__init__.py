"""How options and outputs are declared, and the values that one filter is given.

A declaration stands beside the code that uses it. `run_filter`, the spec, the store and `bips list` follow
from the declarations, and keep no list of their own.
"""

from bips_core.settings.chosen import Output, Settings
from bips_core.settings.declarations import OPTIONS, OUTPUTS, GridOption, OutputOption, Variable
from bips_core.settings.status import Status

__all__ = ["OPTIONS", "OUTPUTS", "GridOption", "Output", "OutputOption", "Settings", "Status", "Variable"]
