"""Array types, and the decorator that compiles a loop over them."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

# NumPy's stubs lose the element type in arithmetic, so these names only document it.
Real = NDArray[Any]
Complex = NDArray[Any]
Index = NDArray[Any]
State = dict[str, NDArray[Any]]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_listening = False


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, keep it on disk, and release the GIL while it runs."""
    import numba

    _announce_compilation()
    # NaN and infinity keep their meaning, so that a diverging run can be seen to diverge.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable: compile at every start
        return cast(_Function, numba.njit(**options)(function))


def _announce_compilation() -> None:
    global _listening
    if _listening:
        return
    _listening = True
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                logging.getLogger("wigner_cli").info(
                    "Compiling kernels for this machine; later starts reuse them."
                )

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())
