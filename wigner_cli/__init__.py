"""Time-dependent quantum transport in 1D semiconductor heterostructures.

The names in `__all__` are the public API. Every module inside the package is private.
"""

from wigner_cli._version import __version__
from wigner_cli.api import Result, load_config, open_result, run, scattering_states
from wigner_cli.errors import InputError, WignerError

__all__ = [
    "InputError",
    "Result",
    "WignerError",
    "__version__",
    "load_config",
    "open_result",
    "run",
    "scattering_states",
]
