"""True ages from a command's options or a parameter file."""

from collections.abc import Mapping

from compare.inputs.settings import ALL, Ageing
from ode.ages.value import Ages
from ode.life_tables.files import read_life_table_file
from ode.life_tables.headings import SEXES
from ode.support.messages import about
from ode.tables.headings import known_name


def ages_of(
    given: Ageing, notes: list[str], encoding: str | None, sheet: str | None = None
) -> Ages | None:
    """Return the ages that a file or a command describes, if it describes any."""
    details = given.keys() - {"ages"}
    if not given.get("ages", bool(details)):
        if details:
            raise ValueError(f"ages is false, so {min(details)} would have no effect")
        return None
    maturity = _maturity(given.get("maturity", {}))
    fertility = given.get("fertility")
    birth_sex_ratio = given.get("birth_sex_ratio", 1)
    curve = given.get("curve")
    if "life_table" not in given:
        return Ages(None, maturity, fertility, birth_sex_ratio, curve)
    path = given["life_table"]
    table = read_life_table_file(path, fertility, notes, encoding, sheet)
    with about(f"{path}:"):
        return Ages(table, maturity, fertility, birth_sex_ratio, curve)


def _maturity(typed: Mapping[str, float]) -> float | dict[str, float] | None:
    """An age without a name holds for the sex that is not named."""
    with about("in maturity,"):
        by_sex = {known_name(key, SEXES): age for key, age in typed.items() if key != ALL}
    if not by_sex or ALL not in typed:
        return by_sex or typed.get(ALL)
    return dict.fromkeys(SEXES, typed[ALL]) | by_sex
