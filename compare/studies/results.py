"""Reading a study back: as one tidy frame, or as a row per scenario."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from compare.studies.folder import Folder, gaps
from compare.studies.jobs import KINDS, Columns, Reading, last_rows, study_times
from compare.studies.manifest import Scenarios, StoredScenario
from ode.analyses.landscapes import row_parameters
from ode.model.parameters import Parameters, states_of, with_variants
from ode.rates.field import Field, fields_of
from ode.support import checks
from ode.support.docstrings import documented
from ode.support.equality import ByValue
from ode.support.files import PathLike
from ode.support.sorting import natural_order


@documented
@dataclasses.dataclass(frozen=True, eq=False)
class Study(ByValue):
    """A finished sweep. Its rows stay on disk until `to_frame` is called.

    Attributes:
        folder: Where it is kept.
        seed: The study's seed, from which each scenario's follows.
        summary: A row for each scenario: its labels, values and own seed, and its results.
        notes: Each warning, once: how the input was read, and what happened in the replicates,
            those of earlier calls included.
        computed: The replicates that this call computed; the others were on disk already.
        job: What was done for each scenario.
        parameters: The model, with the values of its first scenario.
    """

    folder: Path = dataclasses.field(compare=False)
    seed: int
    summary: pd.DataFrame
    notes: tuple[str, ...] = dataclasses.field(compare=False)
    computed: int = dataclasses.field(compare=False)
    job: str = "trajectories"
    parameters: Parameters = dataclasses.field(default_factory=Parameters)

    def to_frame(self) -> pd.DataFrame:
        """Return every stored row, as `load_study` does."""
        return load_study(self.folder)


def columns_of(study: Study) -> Columns:
    return KINDS[study.job].columns(states_of(study.parameters))


def load_study(folder: PathLike, *, partial: bool = False) -> pd.DataFrame:
    """Read a study's replicates from its folder.

    Args:
        folder: The `out` of `sweep`, or of a simulated `noise_landscape`.
        partial: Whether missing or damaged pieces may be left out. Otherwise they raise an error.

    Returns:
        One tidy frame, sorted by scenario and replicate. The columns are scenario, the labels, the
        parameters, R0 and size, and then those of `Ensemble.to_frame`, `Fixation.runs`,
        `Invasion.runs`, `GroupInvasion.runs` or `Switching.stays`.
    """
    store = Folder(folder)
    manifest = store.manifest()
    settings = manifest["settings"]
    scenarios = manifest["scenarios"]
    replicates = sum(entry["replicates"] for entry in scenarios.values())
    rows = replicates * (1 + settings.get("years", 0) / settings.get("step", 1))
    checks.fits_in_memory(f"loading {folder}", 500 * rows, "read its pieces one at a time")
    states = states_of(with_variants(settings.get("variants", ()), {}))
    frames = []
    for name, entry in _in_order(scenarios):
        pieces = list(store.read(name, entry["replicates"]))
        if not partial:
            _require_all(store, name, entry, pieces, ", or load it with partial=True")
        for piece in pieces:
            piece.attrs = {}
            frame = pd.DataFrame(_heading(name, entry), piece.index).join(piece)
            if "t" in frame:  # older pieces have 0.30000000000000004 where newer ones have 0.3
                times = study_times(settings["years"], settings["step"])
                frame["t"] = np.resize(times, len(frame))
                # A piece may be older than a measure.
                frame = frame.assign(**states.measures(piece[list(states)].to_numpy()))
            frames.append(frame)
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def study_in(folder: PathLike) -> Study:
    """Return the finished study in a folder. Its summary.csv may be edited, and is not read."""
    store = Folder(folder)
    manifest = store.manifest()
    job = manifest["settings"]["job"]
    models = study_models(folder)
    results = {}
    for name, entry in manifest["scenarios"].items():
        ends = [last_rows(piece).copy() for piece in store.read(name, entry["replicates"])]
        _require_all(store, name, entry, ends)
        p = models[name]
        closed = not p.variants or bool(rates_of(p, pd.DataFrame([vars(p)])).closed.all())
        results[name] = KINDS[job].summary(Reading(states_of(p), closed), pd.concat(ends))
    return Study(
        folder=store.path,
        seed=manifest["settings"]["seed"],
        summary=summary_of(manifest["scenarios"], results),
        notes=(),
        computed=0,
        job=job,
        parameters=next(iter(models.values())),
    )


def _require_all(
    store: Folder, name: str, entry: StoredScenario, pieces: list[pd.DataFrame], or_else: str = ""
) -> None:
    if missing := gaps(pieces, entry["replicates"]):
        raise ValueError(
            f"in {store.path}, {sum(map(len, missing)):,} replicates of {name!r} are missing or "
            f"damaged. Run the study again to finish it{or_else}"
        )


def rates_of(p: Parameters, scenarios: pd.DataFrame) -> Field:
    """Return the rates of some rows of a summary, well enough to tell which events can happen."""
    values = {name: scenarios[name].to_numpy(float) for name in vars(p)}
    # Under true ages t1 and t2 need not suit L, so such rows are given an L that they do suit.
    earlier_age = np.minimum(values["t1"], values["t2"])
    values["L"] = np.where(earlier_age > values["L"] / 2, values["L"], earlier_age)
    return fields_of(p, values)


def study_models(folder: PathLike) -> dict[str, Parameters]:
    """Return each scenario's parameters by its name, with the variants that the study carries.

    Args:
        folder: The `out` of `sweep`.
    """
    manifest = Folder(folder).manifest()
    p = with_variants(manifest["settings"].get("variants", ()), {})
    return {
        name: row_parameters(p, entry["values"]) for name, entry in _in_order(manifest["scenarios"])
    }


def summary_of(scenarios: Scenarios, results: dict[str, dict[str, Any]]) -> pd.DataFrame:
    """Return a row per scenario of a manifest."""
    in_order = dict(_in_order(scenarios))
    headings = pd.DataFrame(_heading(name, entry) for name, entry in in_order.items())
    found = ({"seed": entry["seed"]} | results[name] for name, entry in in_order.items())
    return headings.join(pd.DataFrame(found))


def _heading(name: str, entry: StoredScenario) -> dict[str, Any]:
    return {"scenario": name, **entry["labels"], **entry["values"]}


def _in_order(scenarios: Scenarios) -> Iterator[tuple[str, StoredScenario]]:
    """Sort by name, so that the order of the input changes nothing.

    A label gives way to a value of its name, as growth may be without true ages.
    """
    taken = {name for entry in scenarios.values() for name in entry["values"]}
    for name in sorted(scenarios, key=natural_order):
        entry = scenarios[name].copy()
        entry["labels"] = {
            f"{heading} (label)" if heading in taken else heading: text
            for heading, text in entry["labels"].items()
        }
        yield name, entry
