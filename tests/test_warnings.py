"""All our warnings are of one class, and we silence nobody else's."""

import ast
import warnings
from unittest import mock

import pandas as pd
import pytest

import abm
import compare
import ode
from tests.support import BISTABLE, ROOT

CALLS = [
    (path.relative_to(ROOT).as_posix(), ast.unparse(node))
    for package in ("ode", "abm", "compare")
    for path in (ROOT / package).rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text("utf-8")))
    if isinstance(node, ast.Call | ast.ImportFrom)
]


def test_one_function_gives_every_warning_and_it_is_a_model_warning():
    giving = [call for call in CALLS if "warnings.warn" in call[1] or "from warnings" in call[1]]
    assert giving == [
        ("ode/support/messages.py", "warnings.warn(note, ModelWarning, stacklevel=level)")
    ]
    with pytest.warns(ode.ModelWarning, match="only one group") as said:
        ode.Groups(1, daughters=0.5, sons=0.5)
    assert said[0].filename == __file__
    assert issubclass(ode.ModelWarning, UserWarning)


def test_no_filter_of_ours_silences_everything():
    silencing = [call for _, call in CALLS if call.startswith("warnings.") and "'ignore'" in call]
    assert len(silencing) > 3
    assert not [call for call in silencing if "," not in call]


class OtherLibraryWarning(UserWarning):
    pass


def warning_too(function):
    def wrapped(*given, **options):
        warnings.warn("from another library", OtherLibraryWarning, stacklevel=1)
        return function(*given, **options)

    return wrapped


TABLE = pd.DataFrame({"age": [0, 5, 60], "lx": [1, 0.6, 0]})


def reopened(folder):
    groups = ode.Groups(pd.DataFrame({"size": [0.02, 0.03]}), daughters=0.5, sons=0.5)
    runs = abm.simulate(BISTABLE, [0], ages=ode.Ages(TABLE, 5), groups=groups, replicates=1)
    runs.save(folder / "runs.parquet")
    return lambda: abm.load(folder / "runs.parquet").outcomes()


def swept(folder):
    return lambda: compare.sweep(pd.DataFrame({"g": [0]}), folder, size=0.02, years=1, replicates=1)


@pytest.mark.parametrize(
    ("module", "name", "prepare"),
    [
        (ode.ages.value, "read_life_table", reopened),
        (abm.results.simulated, "layout_of", reopened),
        (compare.studies.sweeps, "plan_for", swept),
    ],
)
def test_another_librarys_warning_gets_through(module, name, prepare, tmp_path):
    call = prepare(tmp_path)
    with (
        mock.patch.object(module, name, warning_too(getattr(module, name))),
        pytest.warns(OtherLibraryWarning),
    ):
        result = call()
    assert not getattr(result, "notes", ())
