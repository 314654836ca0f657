"""The direction of imports, and the public names."""

import ast
import graphlib
import importlib
import inspect
import re

import pytest

from tests.support import DATA, ROOT

SOURCES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8"))
    for package in ("ode", "abm", "compare")
    for path in (ROOT / package).rglob("*.py")
}
DRAWING = ("compare/plots", "compare/cli")
MAY_IMPORT = {
    "abm": ("abm", "compare"),
    "compare": ("compare",),
    "compare.plots": DRAWING,
    "compare.cli": ("compare/cli",),
    "matplotlib": DRAWING,
    "numba": ("ode/compiler/numba_bridge.py",),
    "seaborn": ("compare/plots",),
    "mesa": ("abm/mesa_model",),
}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("module", MAY_IMPORT)
def test_imports_go_one_way(module):
    users = [
        path
        for path, tree in SOURCES.items()
        if any(f"{name}.".startswith(f"{module}.") for name in imports(tree))
    ]
    assert users
    assert [path for path in users if not path.startswith(MAY_IMPORT[module])] == []


def test_modules_form_no_circles():
    """Imports inside functions count; those for annotations alone do not."""

    def module(name):
        paths = (name.replace(".", "/"), name.rpartition(".")[0].replace(".", "/"))
        return next((f"{path}.py" for path in paths if f"{path}.py" in SOURCES), None)

    def for_annotations(tree):
        guards = (node for node in tree.body if isinstance(node, ast.If))
        return {
            name
            for node in guards
            if "TYPE_CHECKING" in ast.dump(node.test)
            for name in imports(node)
        }

    graph = {
        path: set(filter(None, map(module, set(imports(tree)) - for_annotations(tree))))
        for path, tree in SOURCES.items()
    }
    assert "abm/results/storage.py" in graph["abm/results/ensemble.py"]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


LEVELS = {
    "abm": "individuals jobs kernel mesa_model engines results calls",
    "abm/kernel": "common counts individuals groups site",
    "ode": "support compiler model rates solver steady tables results life_tables ages starts "
    "groups analyses",
}
"""The folders within a folder, from the lowest to the highest."""


@pytest.mark.parametrize("parent", LEVELS)
def test_folders_stand_one_above_another(parent):
    levels = LEVELS[parent].split()
    paths = [path.removeprefix(f"{parent}/") for path in SOURCES if path.startswith(f"{parent}/")]
    assert {path.partition("/")[0] for path in paths} == {*levels, "__init__.py"}
    for level, folder in enumerate(levels):
        above = tuple(f"{parent}/{name}/".replace("/", ".") for name in levels[level + 1 :])
        for path in (path for path in SOURCES if path.startswith(f"{parent}/{folder}/")):
            assert not [name for name in imports(SOURCES[path]) if name.startswith(above)], path


def test_the_tests_mirror_the_folders_and_import_no_other_tests():
    def folders(root):
        return {path.parent.name for path in root.glob("*/__init__.py")}

    assert folders(ROOT / "tests" / "abm") == folders(ROOT / "abm")
    for path in (ROOT / "tests").rglob("*.py"):
        names = imports(ast.parse(path.read_text("utf-8")))
        assert not [name for name in names if re.match(r"tests\.(.*\.)?test_", name)], path


HOOKS = {"_arrive", "_conceives", "_joined", "_format"}
"""Those of the Mesa model would clash with a user's own methods if they had plain names."""

OF_LIBRARIES = {
    "_replace",
    "_asdict",
    "_exit",
    "_fields",
    "_field_defaults",
    "_get_source",
    "_getvalue",
    "_ids",
}


def private_attributes_of_others(tree):
    nodes = list(ast.walk(tree))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
    own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    used = {
        node.attr
        for node in attributes
        if re.match("_[a-z]", node.attr)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    }
    return used - own - HOOKS - OF_LIBRARIES


def test_no_module_uses_the_private_attributes_of_another():
    assert private_attributes_of_others(ast.parse("runs._habitat")) == {"_habitat"}
    for path, tree in SOURCES.items():
        assert not private_attributes_of_others(tree), path


def test_a_constant_of_the_kernels_is_defined_once():
    names = [
        target.id
        for path, tree in SOURCES.items()
        for node in tree.body
        if path.startswith("abm/kernel/") and isinstance(node, ast.Assign)
        for target in node.targets
    ]
    assert "SET" in names
    assert sorted(names) == sorted(set(names))


def test_nothing_is_computed_from_the_printed_equations():
    assert not [
        p for p, tree in SOURCES.items() if any("model.equations" in x for x in imports(tree))
    ]


def test_every_released_name_is_still_public():
    released = set((DATA / "public_names.txt").read_text().split())
    modules = map(importlib.import_module, ("ode", "abm", "compare", "compare.plots"))
    public = {f"{m.__name__}.{name}" for m in modules for name in m.__all__ if hasattr(m, name)}
    assert public == released


@pytest.mark.parametrize("name", (DATA / "public_names.txt").read_text().split())
def test_help_prints_signatures_as_they_were_written(name):
    module, _, last = name.rpartition(".")
    thing = getattr(importlib.import_module(module), last)
    members = vars(thing).values() if inspect.isclass(thing) else [thing]
    for member in (getattr(x, "__func__", x) for x in members):
        if inspect.isfunction(member):
            assert not re.search(
                r"_typing|Union\[|collections\.abc", str(inspect.signature(member))
            )


def test_only_one_function_has_pandas_write_a_csv():
    """That one guards against formulas. Our own results' `to_csv` take no `index`."""
    writers = [
        path
        for path, tree in SOURCES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and re.search(r"\.to_csv\(.*index=", ast.unparse(node))
    ]
    assert writers == ["ode/support/files.py"]
