"""Limits on the size of inputs and jobs, checked before anything is allocated.

Each lies far above real use, so reaching one usually means a misplaced number.
"""

from jaxproj.errors import InputError

FILE_BYTES = 500_000_000  # after decompression
R_OBJECTS = 3_000_000  # in one file, each string included
AGES = 1_000
SEASONS = 24
GROUPS = 200
FLEETS = 500
STOCKS = 100
MEMBERS = 100_000
YEARS = 10_000
REPLICATES = 100_000_000
STORED_VALUES = 1_000_000_000  # in any one array
STORED_BYTES = 8_000_000_000  # in all the arrays that one call holds for its members and replicates
WORKING_VALUES = 100_000_000  # that an analysis holds for single paths before it sums them up
SIMULATED_YEARS = 50_000_000_000  # over all the scenarios and stocks of a job that runs in chunks
DETAIL_ROWS = 20_000_000
KEPT_YEARS = 100_000_000  # members x replicates x years in one scenario of a scenario file


def check_size(name: str, size: int, limit: int, *, advice: str = "check the input") -> None:
    """Refuse a `size` above its `limit`, with `advice` on what to change."""
    if size > limit:
        raise InputError(f"{size:,} is above the limit of {limit:,}; {advice}", field=name)
