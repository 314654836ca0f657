"""What every result can do: say what fixes it, be saved, and be run again."""

from __future__ import annotations

import dataclasses
import inspect
import sys
from collections.abc import Mapping
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from ode.model.schedule import first_set
from ode.model.state import State, is_settled
from ode.model.stored import as_data
from ode.results import files
from ode.support import checks
from ode.support.docstrings import documented
from ode.support.equality import ByValue
from ode.support.files import PathLike, write_csv
from ode.support.messages import UnknownArgumentError

SYNONYMS = {
    "years": {"times": "times=ode.time_grid({}, step)", "horizon": "horizon={}"},
    "step": {"times": "times=ode.time_grid(years, {})"},
    "replicates": {
        "cycles": "cycles={}",
        "samples": "samples={}",
        "precision": "a lower precision=",
    },
    "size": {"sizes": "sizes=[{}, ...]"},
}
"""For what people try in `rerun`, the arguments that they may mean, and how to write each."""


class Result(ByValue):
    """The base of a frozen dataclass, which names the public function that makes it.

    Its fields are what is saved, so each is part of the format.
    """

    versions: dict[str, str]

    _MADE_BY: ClassVar[str]
    _REPLACES: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The arguments that a change of another one does away with, beside the start."""

    def __init_subclass__(cls, made_by: str = "") -> None:
        if made_by:
            package = cls.__module__.partition(".")[0]
            cls._MADE_BY = f"{package}.{made_by}"
            files.storable(cls)

    def _arguments(self) -> dict[str, Any]:
        """Return those of the call that gives this result."""
        raise NotImplementedError

    def _main_table(self) -> pd.DataFrame:
        return self.table  # type: ignore[attr-defined]

    def _values(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def _check_rerun(self, changes: Mapping[str, Any]) -> None:
        """Refuse to run again without something that this result could not keep."""

    @property
    def settings(self) -> dict[str, Any]:
        """The model, the arguments and the versions that fix this result, as plain data."""
        arguments = self._arguments()
        model = arguments.pop("p", None) or arguments.pop("base")
        names = ["Rose, Hawkes and Kim (2019)", *(one.name for one in first_set(model).variants)]
        settings = {"function": self._MADE_BY, "model": " + ".join(names)}
        return settings | as_data(model) | as_plain(arguments | {"versions": self.versions})

    def rerun(self, **changes: Any) -> Self:
        """Make the same call again.

        One population that began at a strategy's equilibrium keeps that very state as its start.
        To have the equilibrium of a changed model, name the strategy again, as `start=`.

        Args:
            **changes: Arguments of that call to give other values, such as `replicates=2000`.

        Returns:
            A new result. Without changes, it has the same numbers.
        """
        package, _, function_name = self._MADE_BY.partition(".")
        function = getattr(sys.modules[package], function_name)
        arguments = self._arguments()
        for name, value in changes.items():
            _check_argument(name, value, list(inspect.signature(function).parameters), arguments)
        return function(**self._kept_for(changes) | changes)

    def _kept_for(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return the arguments that still hold when the call is made again with some changes."""
        self._check_rerun(changes)
        arguments = self._arguments()
        replaces = {"R0": ("start",), "start": ("R0",), **self._REPLACES}
        start = changes.get("start", arguments.get("start"))
        if "p" in arguments and is_settled(arguments["p"], start):
            replaces = dict(self._REPLACES)  # that start goes with R0
        for name in changes:
            for replaced in replaces.get(name, ()):
                arguments.pop(replaced, None)
        return arguments

    @documented
    def save(self, path: PathLike) -> None:
        """Write a Parquet file for `compare.load`, whole or not at all. pandas opens its table."""
        files.write(path, self, self._main_table(), self.settings)

    @documented
    def to_csv(self, path: PathLike) -> None:
        """Write the main table as CSV. Unlike `save`, this leaves out the settings."""
        write_csv(self._main_table(), path)

    def __add__(self, other: object) -> NoReturn:
        raise TypeError(
            "results cannot be added, since two runs with one seed begin with the same replicates. "
            "Ask for all of them, as in rerun(replicates=500). Or to keep the first 100, "
            "write compare.concat([runs, runs.rerun(replicates=range(100, 500))]), as abm.concat "
            "does for ensembles"
        )

    __radd__ = __add__


def main_table(result: Result) -> pd.DataFrame:
    """Return the rows that other programs see."""
    return result._main_table()


def _check_argument(name: str, value: Any, known: list[str], arguments: dict[str, Any]) -> None:
    if name in known:
        return
    model = "base" if "base" in known else "p"
    synonyms = [way for meant, way in SYNONYMS.get(name, {}).items() if meant in known]
    if name in vars(first_set(arguments[model])):
        advice = f"write {model}=p.replace({name}={value}), where p holds this result's parameters"
    elif synonyms:
        advice = f"write {synonyms[0].format(value)}"
    elif guess := checks.closest(name, known):
        advice = f"write {guess}="
    else:
        advice = f"it takes {', '.join(known)}"
    raise UnknownArgumentError(f"rerun takes no {name} here; {advice}")


def as_plain(value: Any) -> Any:
    """Return a value as dicts, lists, numbers and text."""
    if isinstance(value, pd.DataFrame):
        return as_plain(_columns(value))
    if isinstance(value, State):
        return as_plain(vars(value))
    if dataclasses.is_dataclass(value):  # groups, or ages
        return as_plain({x.name: getattr(value, x.name) for x in files.fields_in_use(value)})
    if hasattr(value, "_asdict"):
        return as_plain(value._asdict())
    if isinstance(value, Mapping):
        return {str(name): as_plain(entry) for name, entry in value.items()}
    if isinstance(value, tuple | list):
        return list(map(as_plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _columns(frame: pd.DataFrame) -> dict[Any, list[Any]]:
    """Return a frame's columns with None for empty cells, after its index if that says anything."""
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    return frame.astype(object).where(frame.notna(), None).to_dict("list")
