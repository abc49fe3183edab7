"""Sizes past which input is refused. Below them, time and memory grow linearly."""

FILE_BYTES = 64_000_000
UNPACKED_BYTES = 128_000_000
LINES = 500_000
COLUMNS = 20_000
CELLS = 10_000_000
PERIODS = 500_000


def check(count: int, limit: int, what: str) -> None:
    """Refuse a count of `what` that is over its limit."""
    if count > limit:
        raise ValueError(
            f"more than the limit of {limit:,} {what}; save only the series you need in a new file"
        )
