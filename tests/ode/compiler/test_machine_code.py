"""Compiled arithmetic, and its cache."""

import os
import shutil

import numpy as np
import pytest

import abm
import ode
from ode.compiler.vectors import Routine, routine
from ode.model.operators import OPERATORS
from tests.support import ROOT, python


def compiled(name, *columns):
    def apply(rows):
        rows[2] = OPERATORS[name].on_vectors(*(rows[i] for i in range(len(columns))))

    memory = np.ascontiguousarray(np.transpose(np.broadcast_arrays(*(3 * columns)[:3])), float)
    Routine(routine("test", name, apply, 1, record=3))(memory.ctypes.data, len(memory), 1)
    return memory[:, 2]


@np.errstate(all="ignore")
def test_the_functions_are_the_librarys():
    small = np.geomspace(2**-53, 0.5, 1600)
    x = np.r_[small, 1 - small, np.linspace(0.25, 0.999, 3200), np.geomspace(2, 1e300, 500)]
    np.testing.assert_allclose(compiled("log", x), np.log(x), rtol=2e-15)
    x = np.r_[np.linspace(-700, 709.7, 5001), 0, 710, -800, np.inf, -np.inf, np.nan]
    np.testing.assert_allclose(compiled("exp", x), np.exp(x), rtol=1e-15)
    a, b = (x.ravel() for x in np.meshgrid([0, 1, 0.3, 7e5, -2, np.nan], [0, 1, 2, 5, -1, -2, 0.7]))
    np.testing.assert_allclose(compiled("**", a, b), a**b, rtol=5e-14)
    a, b = np.array([[1, np.nan, 2], [np.nan, 1, 3]])
    np.testing.assert_array_equal(compiled("min", a, b), np.minimum(a, b))
    np.testing.assert_array_equal(compiled("max", a, b), np.maximum(a, b))


@pytest.fixture
def install(tmp_path):
    """A copy of the package beside which nothing can be cached, not even by root."""
    shutil.copytree(ROOT / "ode", tmp_path / "ode", ignore=shutil.ignore_patterns("__pycache__"))
    for source in tmp_path.rglob("__init__.py"):
        (source.parent / "__pycache__").touch()

    def run(before="", cache=tmp_path / "cache"):
        """Return how much had to be compiled, the births at a state, and any warning."""
        code = f"""
import numpy, ode, warnings
from ode.rates.field import field_of
from ode.compiler import machine_code
{before}
with warnings.catch_warnings(record=True) as caught:
    births = field_of(ode.Parameters(rho=2)).flows(numpy.ones(7))[4]
print(len(machine_code.compiled), births, *[w.message for w in caught])
"""
        return python(code, tmp_path, XDG_CACHE_HOME=str(cache), NUMBA_CACHE_DIR="")

    return run


@pytest.mark.slow
def test_the_cache_works_from_a_read_only_install_and_is_never_stale(install, tmp_path):
    assert [install(), install()] == ["1 2.0", "0 2.0"]
    table = tmp_path / "ode" / "model" / "table.py"
    table.write_text(table.read_text().replace('"rho * FM"', '"3 * rho * FM"'))
    assert install() == "1 6.0"


@pytest.mark.slow
def test_an_edit_after_the_import_does_not_poison_the_cache(install):
    edit = (
        "import pathlib\nfile = pathlib.Path('ode/model/operators.py')\n"
        "import ode.model.operators\n"
        "file.write_text(file.read_text().replace('operator.mul', 'operator.add'))"
    )
    assert [install(edit), install(), install()] == ["1 2.0", "1 3.0", "0 3.0"]


@pytest.mark.slow
def test_another_compiler_never_gets_this_ones_code(install):
    others = "import llvmlite; llvmlite.__version__ = '9'", "import numba; numba.__version__ = '9'"
    assert [install(), *map(install, others)] == ["1 2.0"] * 3


def test_old_entries_go_and_none_stands_in_the_package(install, tmp_path):
    (tmp_path / "ode" / "support" / "__pycache__").unlink()
    old, recent = (tmp_path / "cache" / "mateguard" / f"{x}.code" for x in ("old", "recent"))
    for file in (old, recent, tmp_path / "ode" / "support" / "__pycache__" / "released.code"):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    os.utime(old, (0, 0))
    install()
    assert (old.exists(), recent.exists()) == (False, True)
    assert not list((tmp_path / "ode").rglob("*.code"))


@pytest.mark.slow
def test_a_cache_fault_costs_a_compile_and_no_more(install, tmp_path):
    full = (
        "import pathlib\ndef full(*_): raise OSError(28, 'full')\npathlib.Path.write_bytes = full"
    )
    assert [install(full), install()] == ["1 2.0", "1 2.0"]
    (file,) = (tmp_path / "cache" / "mateguard").iterdir()
    whole = file.read_bytes()
    for damaged in (b"", whole[:-1] + bytes([whole[-1] ^ 1])):
        file.write_bytes(damaged)
        assert install() == "1 2.0"
        assert file.read_bytes() == whole
    blocked = tmp_path / "ode" / "__pycache__" / "cache"
    assert install(cache=blocked).startswith("1 2.0 no folder is writable")


@pytest.mark.slow
def test_another_processor_never_gets_this_ones_code(install):
    other = (
        "triple = machine_code.processor()[0]\nmachine_code.processor = lambda: (triple, '', '')"
    )
    assert [install(), install(other), install()] == ["1 2.0", "1 2.0", "0 2.0"]


@pytest.mark.slow
def test_a_variant_compiles_once_and_cached_code_needs_no_numba():
    code = """
import sys, abm, ode
from ode.compiler.machine_code import compiled
variant = ode.Variant("v", {"x": %s}, {"mating": "x * mating"})
abm.simulate(ode.Parameters().extend(variant), [1], size=%s, replicates=1)
print(compiled, "numba" in sys.modules)
"""
    python(code % (1, 1))
    assert python(code % (0.7, 2)) == "[] False"


SEEDED = """
import warnings, abm, ode
with warnings.catch_warnings(record=True) as caught:
    %s
    runs = abm.simulate(ode.Parameters(), [1], size=0.1, replicates=3, seed=1, workers=2)
print(runs.counts.tolist(), *{w.message.args[0][:22] for w in caught})
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "environment", "warning"),
    [
        ("pass", {"NUMBA_DISABLE_JIT": "1"}, ""),
        (
            "import numba; numba.core.dispatcher.Dispatcher.inspect_llvm = None",
            {},
            "mateguard cannot cache",
        ),
    ],
    ids=["no jit", "unknown numba"],
)
def test_an_odd_numba_gives_the_same_counts(before, environment, warning, tmp_path):
    runs = abm.simulate(ode.Parameters(), [1], size=0.1, replicates=3, seed=1)
    printed = python(SEEDED % before, NUMBA_CACHE_DIR=str(tmp_path), **environment)
    assert printed == f"{runs.counts.tolist()} {warning}".strip()


def test_routines_need_no_typed_pointers(install):
    assert install("import llvmlite; llvmlite.ir_layer_typed_pointers_enabled = False") == "1 2.0"


@pytest.mark.parametrize("count", [1, 2, 19, 63, 64, 65, 130])
def test_a_single_lane_is_ranked_among_any_number_of_bounds(count):
    def apply(rows):
        rows[0] = rows[0].rank_among([rows[1 + i] for i in range(count)])

    bounds = np.arange(count) // 2
    values = np.r_[np.arange(-1, count, 0.5), np.inf]
    memory = np.column_stack([values, np.tile(bounds, (len(values), 1))])
    Routine(routine("rank", count, apply, 1, record=1 + count))(memory.ctypes.data, len(values), 1)
    ranks = memory.view(np.int64)[:, 0]
    np.testing.assert_array_equal(ranks, np.searchsorted(bounds, values, side="right"))


@pytest.mark.slow
def test_numbas_variables_name_the_processor():
    code = "from ode.compiler.machine_code import processor; print(processor()[1:])"
    assert python(code, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == "('generic', '')"
