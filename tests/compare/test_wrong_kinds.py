"""Every public function that takes a result refuses the wrong kind in plain words."""

import functools
import inspect
import re

import pandas as pd
import pytest

import abm
import compare
import ode
from compare import plots
from tests.support import BISTABLE, functions_taking

RESULTS = "Ensemble|Fixation|Study|Prediction|Invasion|Switching|Hysteresis|Convergence|Sensitivity"
RESULTS += "|Diffusion"
FRAMES = ("landscape", "landscapes", "cells", "branches", "curves")


def takes_a_result(parameter):
    return parameter.name in FRAMES or re.search(f"{RESULTS}|Figure", str(parameter.annotation))


CASES = [
    pytest.param(function, parameter, id=f"{package.__name__}.{name}:{parameter.name}")
    for package in (ode, abm, compare, plots)
    for name in package.__all__
    if inspect.isfunction(function := getattr(package, name))
    for parameter in inspect.signature(function).parameters.values()
    if takes_a_result(parameter)
]


@functools.cache
def examples():
    """By the annotation that each suits. Nothing is read of those that are made without a call."""
    bare = {kind.__name__: object.__new__(kind) for kind in (compare.Switching, compare.Invasion)}
    return bare | {
        "Ensemble": abm.simulate(BISTABLE, [0], replicates=1),
        "Fixation": compare.fixation(BISTABLE, size=0.02, replicates=1, seed=1),
        "Sequence[Invasion]": [bare["Invasion"]],
        "SwitchingPrediction": compare.SwitchingPrediction(),
        "ode.Parameters": BISTABLE,
    }


def test_the_list_is_long_enough_to_be_the_whole():
    assert len(CASES) > 50


@pytest.mark.parametrize(("function", "parameter"), CASES)
def test_the_wrong_kind_is_refused(function, parameter):
    other = examples()["Ensemble" if "Fixation" in str(parameter.annotation) else "Fixation"]
    for wrong in (other, [other], pd.DataFrame({"a": [1]}), 3):
        arguments = []
        options = {}
        for one in inspect.signature(function).parameters.values():
            if one == parameter and one.kind is one.KEYWORD_ONLY:
                options[one.name] = wrong
            elif one == parameter:
                arguments.append(wrong)
            elif one.default is one.empty and one.kind is one.POSITIONAL_OR_KEYWORD:
                arguments.append(examples().get(str(one.annotation), "unread"))
        with pytest.raises(ValueError, match=r"this needs an? |concat takes a list of ensembles"):
            function(*arguments, **options)


TAKE_NO_AGES = (
    functions_taking("p", "base") - functions_taking("ages") - {"initial_state", "to_sbml"}
)


@pytest.mark.parametrize("name", sorted(TAKE_NO_AGES))
def test_a_function_that_takes_no_ages_names_one_that_does(name):
    (function,) = (vars(x)[name] for x in (ode, abm, compare) if name in x.__all__)
    with pytest.raises(TypeError, match="takes no ages") as refusal:
        function(ode.Parameters(), ages=ode.Ages())
    advised = re.search(r"With ages=, \w+\.(\w+)", str(refusal.value))[1]
    assert advised in functions_taking("ages")


def test_the_warning_of_such_a_function_points_to_its_caller():
    with pytest.warns(UserWarning, match="is empty") as said:
        abm.simulate_many(ode.Parameters(), pd.DataFrame({"L": [30, None]}), [0])
    assert said[0].filename == __file__
