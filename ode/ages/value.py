"""True ages as a value: what a user describes."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ode.life_tables.files import read_life_table_file
from ode.life_tables.headings import SEXES
from ode.life_tables.kaplan_meier import READINGS
from ode.life_tables.reading import LifeTable, read_life_table
from ode.results.files import LATER, storable
from ode.support import checks
from ode.support.files import PathLike
from ode.support.formats import format_with
from ode.support.messages import about, warn_of

HIGHEST_SEX_RATIO = 20
"""For each daughter. More were meant as a number for each hundred."""

LIKE_A_SHARE = 0.4, 0.6


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Ages:
    """True ages: everybody matures at an exact age, and retires at exactly `t1` or `t2`.

    Sex is drawn at birth. Mating, pairs, theft and births are the paper's.

    Args:
        life_table: A frame, or the path of a CSV, TSV or xlsx file. It has a column `age`, and
            `lx`, `qx`, `px` or `nMx`; and perhaps `sex`. A Kaplan-Meier curve from R or lifelines
            serves too.
            Deaths then follow it, `s0` and `k` play no part, and crowding divides the births.
            Without one, juveniles and adults each have a death rate that keeps the meanings of `s0`
            and `L`. The attribute holds what was read: the ages and `lx`.
        maturity: The age of maturity in years, by default `L / 2`. With a life table, each sex may
            have its own, as in `{"female": 5, "male": 8}`.
        fertility: The heading of the life table's column of births by the mother's age. It gives
            only a shape: her birth rate is `rho` times her age's value over the largest. By
            default she bears at `rho` from maturity to `t1`.
        birth_sex_ratio: The sons who are born for each daughter, such as 1.05 in people. Under a
            life table the ASR is in proportion to it. A value from 0.4 to 0.6 is warned of, since
            it looks like the sons' share of all births.
        curve: How to read a Kaplan-Meier curve: as "steps", if it has a row for every death, or as
            "samples" at ages that you chose. By default, evenly spaced rows are samples, and a
            warning says so if the guess matters. It is not kept, since `life_table` then holds it.

    Example:
        >>> table = pd.DataFrame({"age": [0, 5, 20, 30], "lx": [1, 0.6, 0.3, 0]})
        >>> ode.Ages(life_table=table, maturity={"female": 5, "male": 8})
        <Ages: a life table to age 30, maturity={'female': 5.0, 'male': 8.0}>
    """

    life_table: pd.DataFrame | PathLike | None = None
    maturity: float | Mapping[str, float] | None = None
    fertility: str | None = None
    birth_sex_ratio: float = dataclasses.field(default=1.0, metadata=LATER)
    curve: dataclasses.InitVar[str | None] = None

    def __post_init__(self, curve: str | None) -> None:
        warn_of(self._read_fields(curve), stacklevel=3)

    def _read_fields(self, curve: str | None = None) -> list[str]:
        """Check the fields, put what was read in their place, and return what to warn of."""
        maturity = _checked_maturity(self.maturity)
        ratio = checked_sex_ratio(self.birth_sex_ratio)
        notes = sex_ratio_notes(ratio)
        if curve is not None:
            checks.choice("curve", curve, READINGS)
        # The fields are frozen for everybody else.
        vars(self).update(maturity=maturity, birth_sex_ratio=ratio)
        if self.life_table is not None:
            table = _read(
                self.life_table,
                self.fertility,
                notes,
                maturity=maturity,
                birth_sex_ratio=ratio,
                curve=curve,
            )
            vars(self).update(life_table=table.to_frame(self.fertility), _table=table)
        elif self.fertility is not None:
            raise ValueError("fertility names a column of the life table, and there is none")
        elif curve is not None:
            raise ValueError("curve says how to read the life table, and there is none")
        elif isinstance(maturity, dict):
            raise ValueError(
                "each sex can have its own maturity only with a life table, since s0 and L "
                "describe both alike"
            )
        return notes

    @property
    def _format(self) -> int:
        """The lowest format of a file whose readers know all of this."""
        return format_with({"ages": True, "birth_sex_ratio": self.birth_sex_ratio != 1})

    @classmethod
    def _from_file(cls, **fields: Any) -> Ages:
        """Make them without their warnings, which the first call has given."""
        ages = object.__new__(cls)
        vars(ages).update({field.name: field.default for field in dataclasses.fields(cls)} | fields)
        ages._read_fields()
        return ages

    @functools.cached_property
    def _table(self) -> LifeTable | None:
        return None  # unless `__post_init__` has read one

    @functools.cached_property
    def _key(self) -> tuple[Any, ...]:
        return repr(self.maturity), self._table and self._table.key

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ages) and (self._key, self.birth_sex_ratio) == (
            other._key,
            other.birth_sex_ratio,
        )

    def __hash__(self) -> int:
        return hash((self._key, self.birth_sex_ratio))

    def __repr__(self) -> str:
        parts = ["no life table"]
        if self._table:
            last_age = max(ages[-1] for ages, _ in self._table.curves.values())
            parts = [f"a life table to age {last_age:g}"]
        parts.append("maturity=L/2" if self.maturity is None else f"maturity={self.maturity}")
        if self.fertility is not None:
            parts.append(f"fertility={self.fertility!r}")
        if self.birth_sex_ratio != 1:
            parts.append(f"birth_sex_ratio={self.birth_sex_ratio:g}")
        return f"<Ages: {', '.join(parts)}>"


storable(Ages)


def checked_sex_ratio(value: object) -> float:
    sex_ratio = checks.number("birth_sex_ratio", value, 0, strict=True)
    if not 1 / HIGHEST_SEX_RATIO <= sex_ratio <= HIGHEST_SEX_RATIO:
        raise ValueError(
            f"birth_sex_ratio is the sons for each daughter, from {1 / HIGHEST_SEX_RATIO:g} to "
            f"{HIGHEST_SEX_RATIO}, and not {sex_ratio:g}. For 105 boys to 100 girls, give 1.05"
        )
    return sex_ratio


def sex_ratio_notes(sex_ratio: float) -> list[str]:
    """Warn of a sex ratio at birth that looks like the sons' share of all births."""
    if not LIKE_A_SHARE[0] <= sex_ratio <= LIKE_A_SHARE[1]:
        return []
    if_a_share = sex_ratio / (1 - sex_ratio)
    return [
        f"birth_sex_ratio = {sex_ratio:g} is taken as the sons for each daughter, which about "
        f"halves the ASR. If it is the sons' share of all births, give {if_a_share:.3g}"
    ]


def life_table_of(ages: Ages) -> LifeTable | None:
    """Return the life table as it was read, if there is one."""
    return ages._table


def changed(ages: Ages, **changes: Any) -> Ages:
    """Return ages with other values, and without the warnings of their table once more."""
    return Ages._from_file(
        **{x.name: getattr(ages, x.name) for x in dataclasses.fields(ages)} | changes
    )


def from_plain(plain: Mapping[str, Any]) -> Ages:
    """Return the ages that some `settings` describe."""
    table = plain["life_table"] and pd.DataFrame(plain["life_table"])
    return Ages._from_file(**{**plain, "life_table": table})


def checked_ages(ages: object) -> Ages:
    if not isinstance(ages, Ages):
        raise ValueError(
            "ages must be like ode.Ages(life_table=table, maturity=15), "
            f"not a {type(ages).__name__}"
        )
    return ages


def _read(source: object, fertility: str | None, notes: list[str], **options: Any) -> LifeTable:
    if isinstance(source, pd.DataFrame):
        return read_life_table(source, fertility, notes, **options)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"a life table is a frame or a file's path, and not {source!r}")
    frame = read_life_table_file(Path(source), fertility, notes)
    with about(f"{source}:"):
        return read_life_table(frame, fertility, notes, **options)


def _checked_maturity(maturity: Any) -> float | dict[str, float] | None:
    """Two ages that are the same become one."""
    if not isinstance(maturity, Mapping):
        return None if maturity is None else checks.positive("maturity", maturity)
    if maturity.keys() != SEXES.keys():
        raise ValueError(
            f'maturity must be one age, or one for "female" and one for "male", not {maturity!r}'
        )
    by_sex = {sex: checks.positive(f"maturity of {sex}s", maturity[sex]) for sex in SEXES}
    return by_sex["female"] if by_sex["female"] == by_sex["male"] else by_sex
