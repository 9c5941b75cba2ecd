"""The benchmarks' seeds. Tests use lower ones, so that no figure comes from a scene they shaped."""

FIRST_SEED = 1001


def seeds(count: int) -> range:
    """Return the first so many."""
    return range(FIRST_SEED, FIRST_SEED + count)


SEEDS = seeds(3)
