"""The switch for every shortcut: code that is there only for speed, and changes no result.

The tests compare results with each one on and off, and the benchmark shows what each gains. One that gains under a
tenth is deleted. `JAXPROJ_WITHOUT=polynomials,steady_years` turns some off for a whole process.
"""

import contextlib
import enum
import os
from collections.abc import Iterator


class Shortcut(enum.StrEnum):
    """Each is described where it is taken. Search for its name."""

    CPU_SHAPE = enum.auto()
    POLYNOMIALS = enum.auto()
    ONE_FATE = enum.auto()
    ONE_SEASON_PER_RECRUIT = enum.auto()
    STEADY_YEARS = enum.auto()
    SKIPPED_PERIODS = enum.auto()
    STACKED_STOCKS = enum.auto()
    SIGNS_OF_RATIOS = enum.auto()
    RATIOS_AFTER_PROJECTING = enum.auto()
    SPR_TABLE = enum.auto()
    SPR_WITHOUT_GRID = enum.auto()
    ROUNDED_SIZES = enum.auto()
    UNTOUCHED_VALUES = enum.auto()
    CONSTANT_FLAGS = enum.auto()
    DIAGONAL_TARGETS = enum.auto()
    PREVENTED_FUSION = enum.auto()
    FULL_LANES = enum.auto()
    WRITTEN_OUT_SUMS = enum.auto()
    NORMAL_SPLINE = enum.auto()
    STEPPING_TOGETHER = enum.auto()
    EARLY_DEAD_CODE_REMOVAL = enum.auto()

    # These take effect as `setup` or a command starts.
    COMPILER_OPTIONS = enum.auto()
    KEPT_MEMORY = enum.auto()
    PROGRAM_CACHE = enum.auto()
    UNOPTIMISED_SLIGHT_WORK = enum.auto()
    OVERLAPPED_JOBS = enum.auto()
    CHART_HELPERS = enum.auto()

    @property
    def is_on(self) -> bool:
        return self not in turned_off


turned_off = {Shortcut(name) for name in os.environ.get("JAXPROJ_WITHOUT", "").split(",") if name}


@contextlib.contextmanager
def without(*shortcuts: Shortcut) -> Iterator[None]:
    """Turn shortcuts off within a block. JAX forgets its own programs at both ends, as it cannot see the switch."""
    import jax

    newly_off = set(shortcuts) - turned_off
    turned_off.update(newly_off)
    jax.clear_caches()
    try:
        yield
    finally:
        turned_off.difference_update(newly_off)
        jax.clear_caches()
