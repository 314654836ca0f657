"""The formats of stored results and studies. docs/formats.md describes them.

A file is written in the lowest format whose readers know all that it holds, so that an older
version opens what it can, and refuses the rest.
"""

OLDEST_WRITTEN = 4
"""That of a result which holds nothing of FIRST_FORMAT. `abm.results.storage` reads the earlier."""

FIRST_FORMAT = {
    "ages": 5,
    "moves": 5,  # also groups with their own dispersal, or without a link
    "records of groups": 5,
    "studies of sites": 5,
    "settled start": 6,
    "added deaths": 6,
    "birth_sex_ratio": 7,
    "by_size": 7,
    "columns of ages": 7,
    "thresholds": 8,
    "batches": 8,
}
"""By feature, the first format that has it."""

FORMAT = max(FIRST_FORMAT.values())
"""The newest."""


def format_with(features: dict[str, object]) -> int:
    """Return the lowest format that has each feature whose value is true."""
    used = (FIRST_FORMAT[name] for name, is_used in features.items() if is_used)
    return max(used, default=OLDEST_WRITTEN)
