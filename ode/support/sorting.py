"""Sorting names as people do."""

import re


def natural_order(name: str) -> tuple[list[str | float], str]:
    """Return a key that sorts by name, with numbers by their value: "site 2" before "site 10"."""
    parts = re.split(r"([0-9]+\.?[0-9]*)", name)  # every second part is a number
    return [float(part) if i % 2 else part for i, part in enumerate(parts)], name
