"""Functions that cannot take true ages, or groups, tell whoever gives them those what to use."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ode.support.messages import UnknownArgumentError, pass_over

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

FOR_LIMIT = (
    "ode.aged_equilibria gives where a large population settles, and abm.simulate its way there"
)
FOR_SWITCH = "ode.switch_asr gives the distance to the switch, and ode.bistable_band the band"
FOR_CONTEST = "compare.fixation finds who wins, and ode.switch_asr does so for a large population"
FOR_INVASION = (
    "ode.aged_equilibria gives a rare male's advantage. For his chance, run compare.fixation from "
    "head counts that include him"
)
FOR_MANY = "compare.sweep runs many scenarios, and plots.probability_map draws them over two axes"


def without_ages(
    instead: str,
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Refuse the argument `ages` with some advice."""
    reason = f"rests on the paper's rates, and takes no ages. With ages=, {instead}"
    return lambda function: _refusing(function, "ages", reason)


def without_groups(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Refuse the argument `groups` with some advice."""
    reason = (
        "is for one large population, and takes no groups. Leave them out, or simulate them with "
        "compare.fixation"
    )
    return _refusing(function, "groups", reason)


def _refusing(
    function: Callable[Arguments, Returned], argument: str, reason: str
) -> Callable[Arguments, Returned]:
    @functools.wraps(function)
    def refusing(*args: Arguments.args, **options: Arguments.kwargs) -> Returned:
        if argument in options:
            raise UnknownArgumentError(f"{function.__name__} {reason}")
        return function(*args, **options)

    pass_over(refusing)
    return refusing
