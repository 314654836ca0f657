"""Opening and joining results that were made earlier."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any, TypeVar

import pandas as pd

import abm
from abm.calls.stored import joint_versions
from compare.contests.fixation import Fixation
from ode.results import files
from ode.support.docstrings import documented
from ode.support.files import PathLike

Batch = TypeVar("Batch", abm.Ensemble, Fixation)


@documented
def load(path: PathLike) -> Any:
    """Read what the `save` of any result wrote, in this release or an earlier one.

    Returns:
        The result, of the type that was saved, such as an `abm.Ensemble` or a `Fixation`.
    """
    with files.opened(path) as (_, header):
        return files.read(path) if "kind" in header else abm.load(path)


def concat(batches: Iterable[Batch]) -> Batch:
    """Join contests, or ensembles, that differ only in their replicates, such as a job array's.

    Args:
        batches: Results of `compare.fixation`, or of `abm.simulate`. They must share all settings,
            the seed included, and no replicate.

    Returns:
        One result with all their replicates, in the order given.

    Example:
        >>> first = compare.fixation(ode.Parameters(), size=0.05, replicates=5, seed=1)
        >>> len(compare.concat([first, first.rerun(replicates=range(5, 8))]).runs)
        8
    """
    parts: list[Any] = list(batches) if isinstance(batches, Iterable) else []
    if not parts or not all(isinstance(part, Fixation) for part in parts):
        return abm.concat(parts)  # type: ignore[return-value]
    runs = pd.concat([part.runs for part in parts], ignore_index=True)
    versions = joint_versions(parts, runs["replicate"].to_numpy())
    return dataclasses.replace(parts[0], runs=runs, versions=versions)
