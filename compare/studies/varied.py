"""Which settings a study varies, and how far each scenario is from the switch."""

from typing import NamedTuple

import pandas as pd

from abm.engines.class_ages import ages_in
from compare.inputs.surroundings import MOVES_OF, Surroundings, ageing_columns
from compare.studies.folder import Folder
from compare.studies.manifest import WORKED_OUT
from compare.studies.results import Study
from ode.ages.value import from_plain
from ode.analyses.landscapes import row_parameters
from ode.analyses.switch import SwitchASR, switch_with_notes
from ode.support.messages import Argument, about, refusal

GENERAL = {MOVES_OF: "moves", "maturity_": "maturity"}
"""By how their names begin, the settings that a more general one sets too."""


class OneAtATime(NamedTuple):
    """A study in which each scenario moves one setting away from the best guesses."""

    guess: int
    """The row of the summary in which nothing is moved."""
    moved: dict[str, list[int]]
    """By setting, the rows that move it, in the order of their values."""


def varied_settings(summary: pd.DataFrame) -> list[str]:
    """Return the settings in which a summary's scenarios differ."""
    values = _settings_of(summary)
    return [name for name in values if values[name].nunique() > 1 and _is_set(values, name).any()]


def one_at_a_time(summary: pd.DataFrame) -> OneAtATime | None:
    """Return how a summary's rows move two or more settings, if each moves only one."""
    values = _settings_of(summary)
    usual = values.mode(dropna=False).iloc[0]
    guess = int(((values == usual) | (values.isna() & usual.isna())).sum(axis=1).argmax())
    is_moved = pd.DataFrame(
        {name: _is_set(values, name) & (values[name] != values[name][guess]) for name in values}
    )
    for name in values:
        for beginning, general in GENERAL.items():
            if name.startswith(beginning) and general in values:
                is_moved[name] &= ~(is_moved[general] & (values[name] == values[general]))

    moved = {
        name: values[name][is_moved[name]].sort_values().index.tolist()
        for name in values
        if is_moved[name].any()
    }
    moves_one = is_moved.sum(axis=1).drop(guess) == 1
    return OneAtATime(guess, moved) if len(moved) > 1 and moves_one.all() else None


def _settings_of(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of numbers that stand before the seed. Results come after it."""
    before_seed = summary.loc[:, :"seed"].iloc[:, :-1]
    return before_seed.drop(columns="scenario", errors="ignore").select_dtypes("number")


def _is_set(values: pd.DataFrame, name: str) -> pd.Series:
    """Return whether each row has a value that was not worked out from another."""
    sources = values.reindex(columns=WORKED_OUT.get(name, ()))
    return values[name].notna() & sources.isna().all(axis=1)


def seen_by_switch(study: Study, name: str) -> bool:
    """Whether a setting plays a part in one large population."""
    return name in (*vars(study.parameters), "growth", *ageing_columns(study.parameters))


def groups_own(study: Study) -> list[str]:
    """Return the parameters that a study's groups set for themselves."""
    rows = Folder(study.folder).manifest()["settings"].get("groups", {}).get("rows")
    names = (*vars(study.parameters), "preset")
    return [name for name in rows if name in names] if isinstance(rows, dict) else []


def switches(study: Study, rows: list[int]) -> dict[int, SwitchASR]:
    """Return how far some rows of a summary are from their own switches."""
    settings = Folder(study.folder).manifest()["settings"]
    found = {}
    if "ages" in settings:
        ages = from_plain(settings["ages"])
    elif "life_table" in settings:
        ages = ages_in(settings)
    else:
        raise refusal(
            "a ranking by the switch needs a study with ",
            Argument("ages"),
            '. Under the paper\'s rates, the job "balance" finds the switch',
        )
    for row in rows:
        values = study.summary.loc[row].to_dict()
        p = row_parameters(study.parameters, values)
        own = {x: values[x] for x in settings.get("varied", ()) if pd.notna(values[x])}
        with about(f"scenario {values['scenario']!r}:"):
            found[row], _ = switch_with_notes(p, Surroundings(ages=ages).ages_for(p, own))
    return found
