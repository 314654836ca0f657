import json

import pytest

from tests.support import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_at_a_reduced_scale(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("NOTEBOOK_SCALE", "0.05")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))  # for the examples
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=600)
    assert figures(notebook) == figures(json.loads(path.read_text("utf-8"))) > 0


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_is_stored_with_figures_and_without_warnings(path):
    notebook = json.loads(path.read_text("utf-8"))
    assert figures(notebook) >= 3
    assert not [out for out in outputs(notebook) if out.get("name") == "stderr" or "ename" in out]


def outputs(notebook):
    return [output for cell in notebook["cells"] for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))
