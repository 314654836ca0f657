"""The descriptions of arguments and attributes that many public docstrings share."""

import dataclasses
import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

Public = TypeVar("Public", bound=Callable[..., Any])

ARGUMENTS = {
    "p": "The model and its parameters, as an `ode.Parameters`.",
    "times": "The years to report, in increasing order and from 0 on. `ode.time_grid` makes an "
    "even grid.",
    "size": "The population relative to the paper's, which has some hundreds of individuals "
    "(default 1). `ode.size_for` finds it from a number of individuals.",
    "R0": "The share of adult males who mate multiply at the start, from 0 to 1 (default 0.5).",
    "start": 'Another start than the paper\'s. "settled" mixes the equilibria at which the two '
    "strategies live alone, so that R is `R0`. The others take no `R0`: a strategy's name, for its "
    "equilibrium; or an `ode.State` or a dict of states, in individuals at size 1.",
    "groups": "An `ode.Groups`, if the population lives in groups. The size and the start are then "
    "those of each group that has none of its own.",
    "ages": "An `ode.Ages`, if everybody has a true age. A strategy's name as the start then "
    "stands for its row of `ode.aged_equilibria`.",
    "name": 'The parameter to vary, such as "L".',
    "bounds": "The lowest and the highest value of that parameter.",
    "thresholds": "Two values of R. A stay in guarding lasts from when R falls to the first until "
    "it reaches the second, and one in multiple mating the other way round.",
    "seed": "A whole number that makes the run repeatable, or a NumPy `Generator` or "
    "`SeedSequence` to draw one from. By default a fresh one is drawn. The result records it.",
    "engine": 'What simulates: "counts", "individuals", "site", "mesa", or a subclass of '
    "`abm.MatingModel`. Where none is named, the fastest that can do the job runs.",
    "max_events": "A run for which the ODE expects more events than this is refused at once. It "
    "may be infinite. For a population that grows without bound, the default is 1e11 instead.",
    "workers": "How many cores to use. By default, all.",
    "executor": "A `concurrent.futures` executor or a Dask client, to use in place of those cores.",
    "progress": "A function that is called now and then with the share of the work that is done, "
    "from 0 to 1.",
    "path": "The file's path.",
    "ensemble": "Replicates from `abm.simulate`.",
    "runs": "Replicates from `abm.simulate`.",
    "ax": "The Matplotlib axes to draw on. By default, a new figure's.",
}

MODEL = "The model and its parameters, as an `ode.Parameters` or an `ode.Schedule`."
"""For a `p` whose type is `Model`."""

ATTRIBUTES = {
    "parameters": "The model and its parameters.",
    "start": "The start, in individuals at size 1. With groups, it is their mean.",
    "size": "The population relative to the paper's. With groups, it is the size of each that has "
    "none of its own.",
    "groups": "The `ode.Groups`, or None for one population.",
    "ages": "The `ode.Ages`, or None under the paper's rates.",
    "seed": "The whole number that repeats this result.",
    "engine": "The name of the engine that ran.",
    "versions": "Those of Python, mateguard and the libraries that made this result.",
    "max_events": "The limit on the number of events.",
    "neutral": "The chance of a male who differs from the residents in nothing, which is his share "
    "of the reproductive value. It is NaN if a variant leaves open whose line an event carries on.",
    "caveat": "Empty, or what a reader of the numbers must know.",
}

LATER_SECTIONS = re.compile(r"^(Attributes|Returns|Raises|Example):$", re.MULTILINE)


def documented(public: Public) -> Public:
    """Complete a docstring with the shared descriptions, so that `help` and the site show all.

    A function gets its `Args`, and a dataclass its `Attributes`. A name that the docstring
    describes itself keeps that description.
    """
    if public.__doc__ is None:  # as under python -OO
        return public
    if dataclasses.is_dataclass(public):
        names = [field.name for field in dataclasses.fields(public)]
        public.__doc__ = _completed(public.__doc__, "Attributes", names, ATTRIBUTES)
        return public
    parameters = inspect.signature(public).parameters
    takes_schedule = "p" in parameters and parameters["p"].annotation == "Model"
    shared = ARGUMENTS | {"p": MODEL} if takes_schedule else ARGUMENTS
    public.__doc__ = _completed(public.__doc__, "Args", list(parameters), shared)
    return public


def entries(docstring: str, section: str) -> dict[str, str]:
    """Return the lines that a section of a docstring has for each name."""
    found = _section(section).search(inspect.cleandoc(docstring))
    pattern = r"^    \*{0,2}(\w+):.*(?:\n {5,}.*)*"
    return {entry[1]: entry[0] for entry in re.finditer(pattern, found[0] if found else "", re.M)}


def _section(title: str) -> re.Pattern[str]:
    return re.compile(rf"^{title}:(\n    .*)+", re.MULTILINE)


def _completed(docstring: str, title: str, names: list[str], shared: Mapping[str, str]) -> str:
    written = entries(docstring, title)
    lines = [f"{title}:"]
    for name in names:
        if name in written:
            lines.append(written[name])
        elif name in shared:
            lines.append(_entry(name, shared[name]))
    section = "\n".join(lines)

    text = inspect.cleandoc(docstring)
    if old := _section(title).search(text):
        return text[: old.start()] + section + text[old.end() :]
    if later := LATER_SECTIONS.search(text):
        return f"{text[: later.start()]}{section}\n\n{text[later.start() :]}"
    return f"{text}\n\n{section}"


@functools.cache
def _entry(name: str, description: str) -> str:
    return textwrap.fill(f"    {name}: {description}", 96, subsequent_indent=" " * 8)
