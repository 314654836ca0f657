"""Opening and joining ensembles that were made earlier."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from abm.results import storage
from abm.results.ensemble import Ensemble, records_of
from abm.results.simulated import Simulated
from ode.model.schedule import first_set
from ode.results import files
from ode.support.docstrings import documented
from ode.support.files import PathLike


@documented
def load(path: PathLike) -> Ensemble:
    """Read an ensemble that `Ensemble.save` wrote, in this release or an earlier one.

    Returns:
        The `Ensemble`. For any other result, use `compare.load`.
    """
    with files.opened(path) as (file, header):
        if "kind" not in header:  # formats 1 to 3 hold only ensembles
            return storage.read(Ensemble, path, file, header)
        if header["kind"] != "Ensemble":
            raise ValueError(f"{path} holds a {header['kind']}; open it with compare.load")
        return files.read(path)


def concat(ensembles: Iterable[Ensemble]) -> Ensemble:
    """Join ensembles that differ only in their replicates, such as a run and its sequel.

    Args:
        ensembles: They must share all settings, the seed included, and no replicate.

    Returns:
        One `Ensemble` with all their replicates, in the order given.

    Example:
        >>> first = abm.simulate(ode.Parameters(), [10], replicates=5, seed=1)
        >>> len(abm.concat([first, first.rerun(replicates=range(5, 8))]).replicates)
        8
    """
    parts = list(ensembles) if isinstance(ensembles, Iterable) else []
    if not parts or not all(isinstance(part, Ensemble) for part in parts):
        raise ValueError(
            "concat takes a list of ensembles, and compare.concat one of contests too. For more "
            "of another result, use its rerun, as in rerun(cycles=2000)"
        )
    first = parts[0]
    replicates = np.concatenate([part.replicates for part in parts])
    versions = joint_versions(parts, replicates)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("counts", "events", "group_counts")
        if getattr(first, name) is not None
    }
    records = [one for part in parts for one in records_of(part) or ()]
    return dataclasses.replace(
        first, replicates=replicates, _records=records or None, versions=versions, **arrays
    )


def joint_versions(parts: Sequence[Simulated], replicates: np.ndarray) -> dict[str, str]:
    """Refuse results that are no batches of one run, and return all the versions that made them."""
    for other in parts[1:]:
        _check_alike(parts[0], other)
    if repeated := len(replicates) - len(np.unique(replicates)):
        raise ValueError(
            f"{repeated:,} replicates are there more than once, and would be counted twice. For "
            f"new ones, write rerun(replicates=range({replicates.max() + 1}, stop))"
        )
    return {
        library: ", ".join(dict.fromkeys(part.versions[library] for part in parts))
        for library in parts[0].versions
    }


def _check_alike(first: Simulated, other: Simulated) -> None:
    # Plain data would hide the order of a variant's events, which decides what a seed gives.
    ours = first.settings | {"variants": first_set(first.parameters).variants}
    theirs = other.settings | {"variants": first_set(other.parameters).variants}
    unlike = [
        name
        for name in ours | theirs
        if name not in ("replicates", "versions") and ours.get(name) != theirs.get(name)
    ]
    if unlike:
        raise ValueError(
            f"the results differ in their {' and '.join(unlike)}, so they are no replicates "
            "of one run. Make the later one with rerun(replicates=range(first, stop))"
        )
