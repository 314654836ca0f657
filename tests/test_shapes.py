"""Programs unpack our figures and index our frames, so those keep their shapes.

A plot keeps its type and its number of axes. A frame's columns and named rows may only be appended
to. `python -m tests.test_shapes` adds what is new to tests/data/shapes.json, and changes nothing.
"""

import dataclasses
import inspect
import json
import warnings

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import abm
import compare
import ode
from tests.helpers.figures import CASES
from tests.helpers.frames import FRAMES, USERS_OWN
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FILE = DATA / "shapes.json"
PINNED = json.loads(FILE.read_text("utf-8"))
PLOTS = [name for name in CASES if name not in ("side by side", "ranking of a command")]
NAME_ROWS = ("state", "name", "event", "quantity", "predictor", "strategy", "invader", "resident")


def shape_of_plot(name):
    drawn = CASES[name]()
    return {"type": type(drawn).__name__, "axes": len(drawn.get_figure(root=True).axes)}


def shape_of_frame(name):
    frame = FRAMES[name]()
    rows = [] if pd.api.types.is_numeric_dtype(frame.index) else frame.index
    if name == "Fixation.table":
        rows = frame["outcome"]
    elif naming := [column for column in frame.columns[:3] if column in NAME_ROWS]:
        rows = frame[naming[0]]
    return {
        "index": [level for level in frame.index.names if level],
        "columns": list(frame.columns),
        "rows": [str(row) for row in dict.fromkeys(rows)],
    }


def only_appends(pinned, shape):
    begins_alike = (
        shape[part][: len(pinned[part])] == pinned[part] for part in ("columns", "rows")
    )
    return shape["index"] == pinned["index"] and all(begins_alike)


def gives_a_frame(member):
    function = getattr(member, "fget", None) or getattr(member, "func", None) or member
    return inspect.isfunction(function) and "DataFrame" in str(
        inspect.signature(function).return_annotation
    )


def public_frames():
    for package in (ode, abm, compare):
        for name in package.__all__:
            thing = getattr(package, name)
            if gives_a_frame(thing):
                yield name
            elif inspect.isclass(thing):
                members = [
                    key for key, member in inspect.getmembers(thing) if gives_a_frame(member)
                ]
                fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
                members += [field.name for field in fields if "DataFrame" in str(field.type)]
                yield from (f"{name}.{key}" for key in members if not key.startswith("_"))


def test_every_public_plot_and_frame_is_pinned():
    assert set(public_frames()) - USERS_OWN == {name.split()[0] for name in FRAMES}
    assert (PINNED["plots"].keys(), PINNED["frames"].keys()) == (set(PLOTS), FRAMES.keys())


def test_what_is_inserted_or_reordered_is_seen():
    pinned = {"index": [], "columns": ["a", "b"], "rows": ["x", "y"]}
    assert only_appends(pinned, pinned | {"columns": ["a", "b", "c"]})
    for change in ({"columns": ["b", "a"]}, {"rows": ["x", "new", "y"]}, {"index": ["a"]}):
        assert not only_appends(pinned, pinned | change)


@pytest.mark.slow
@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_keeps_its_type_and_its_axes(name):
    assert shape_of_plot(name) == PINNED["plots"][name]


@pytest.mark.slow
@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_only_gains_columns_and_rows_at_its_end(name):
    shape = shape_of_frame(name)
    assert only_appends(PINNED["frames"][name], shape), shape
    assert shape == PINNED["frames"][name], "pin what was appended; the docstring above says how"


@pytest.mark.slow
def test_a_studys_bars_keep_their_order():
    bars = CASES["study"]().containers
    assert [one.get_label() for one in bars][:3] == ["Guarding", "Multiple mating", "Mixed"]


def pin_what_is_new():
    warnings.simplefilter("ignore")
    for name in PLOTS:
        PINNED["plots"].setdefault(name, shape_of_plot(name))
        plt.close("all")
    for name in FRAMES:
        shape = shape_of_frame(name)
        if only_appends(PINNED["frames"].get(name, shape), shape):
            PINNED["frames"][name] = shape
    sections = (
        f'"{kind}": {{\n'
        + ",\n".join(f'"{x}": {json.dumps(pins[x])}' for x in sorted(pins))
        + "\n}"
        for kind, pins in PINNED.items()
    )
    FILE.write_text("{\n" + ",\n".join(sections) + "\n}\n", "utf-8")


if __name__ == "__main__":
    pin_what_is_new()
