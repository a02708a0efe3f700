"""Numba, which only the baselines need. Without it a workload can still be imported, and run by jaxproj."""

from collections.abc import Callable
from typing import Any

try:
    import numba
    import numba.typed
except ImportError:
    numba = None

HAS_NUMBA = numba is not None


def _missing(*_: Any) -> Any:
    raise ModuleNotFoundError('The baselines need Numba. Run  pip install ".[benchmark]"')


def njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba's decorator, or one whose functions say that Numba is missing."""
    return numba.njit(**options) if numba else lambda _: _missing


List: Any = numba.typed.List if numba else _missing
