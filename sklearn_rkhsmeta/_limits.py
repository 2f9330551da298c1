"""The stated limits. Each is checked before the memory is taken."""

MAX_CANDIDATE_GROUPS = 1_000_000
MAX_LEVELS = 1_000
MAX_BYTES = 4 * 2**30


def check_memory(n_floats: float, what: str, remedy: str) -> None:
    """Refuse to hold `n_floats` double-precision numbers if they pass the limit."""
    if 8 * n_floats > MAX_BYTES:
        raise ValueError(
            f"{what} would take {8 * n_floats / 2**30:,.1f} GiB of memory, and the limit is "
            f"{MAX_BYTES / 2**30:g} GiB. {remedy}"
        )
