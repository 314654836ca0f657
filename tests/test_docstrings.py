"""The docstrings are the reference, so each is whole, and its example runs."""

import dataclasses
import doctest
import importlib
import inspect

import pandas as pd
import pytest

import abm
import compare
import ode
from compare import plots
from ode.support.docstrings import documented, entries
from tests.support import DATA

MAIN = ["ode.Parameters", "ode.solve", "ode.Groups", "abm.simulate", "compare.fixation"]


def public_things():
    """Yield each public function and class, and each method and property that we gave a class."""
    for name in (DATA / "public_names.txt").read_text().split():
        module, _, last = name.rpartition(".")
        thing = getattr(importlib.import_module(module), last)
        if callable(thing):
            yield name, thing
        for member_name in dir(thing) if inspect.isclass(thing) else ():
            member = getattr(thing, member_name, None)
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            is_ours = str(getattr(function, "__module__", "")).startswith(("ode", "abm", "compare"))
            if is_ours and inspect.isroutine(function) and not member_name.startswith("_"):
                yield f"{name}.{member_name}", member


PUBLIC = dict(public_things())
WITH_EXAMPLE = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]


def left_out(thing):
    """Return the arguments, or a result's attributes, that a docstring does not describe."""
    text = inspect.getdoc(thing)
    described = entries(text, "Args") | entries(text, "Attributes")
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return set()
    if "takes the arguments of `MatingModel`" in text:
        return set()
    names = set(inspect.signature(thing).parameters)
    if dataclasses.is_dataclass(thing):
        names |= {field.name for field in dataclasses.fields(thing)}
    return {name for name in names - {"self", *described} if not name.startswith("_")}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_describes_every_argument(name):
    assert inspect.getdoc(PUBLIC[name])
    assert left_out(PUBLIC[name]) == set()


def test_an_argument_that_is_left_out_is_seen():
    @documented
    def simulate(p, years, *, seed=None, colour=None):
        """Simulate.

        Args:
            years: How long.

        Returns:
            Nothing.
        """

    assert left_out(simulate) == {"colour"}
    assert list(entries(simulate.__doc__, "Args")) == ["p", "years", "seed"]


def test_the_main_ones_have_examples():
    assert set(MAIN) <= set(WITH_EXAMPLE)


@pytest.mark.parametrize("name", WITH_EXAMPLE)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    imported = {"ode": ode, "abm": abm, "compare": compare, "plots": plots, "pd": pd}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, imported, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
