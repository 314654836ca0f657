"""The version identifies the file formats and the public names.

tests/data/versions.json has an entry for each version. Add one for a new version, and change none.
"""

import hashlib
import json
import shutil

import pandas as pd

import abm
import compare
import ode
from compare import plots
from compare.studies import folder
from ode.results import files
from tests.support import DATA, ROOT

RELEASED = json.loads((DATA / "versions.json").read_text())


def surface():
    modules = ode, abm, compare, plots
    names = sorted(f"{module.__name__}.{name}" for module in modules for name in module.__all__)
    digest = hashlib.sha256(" ".join(names).encode()).hexdigest()[:16]
    return {"results": files.FORMAT, "studies": folder.FORMAT, "public names": digest}


def test_new_formats_or_names_need_a_new_version():
    assert list(RELEASED)[-1] == ode.__version__
    assert RELEASED[ode.__version__] == surface()


def test_the_citation_has_the_version():
    assert f"\nversion: {ode.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_a_study_begun_under_an_earlier_version_resumes_and_names_both(tmp_path):
    stored = shutil.copytree(DATA / "format5" / "moves_left_out", tmp_path / "stored")
    rows = pd.DataFrame({"name": ["a"], "moves": [0], "moves_male": [1]})
    groups = ode.Groups(2, daughters=0.5, sons=0.5)
    study = compare.sweep(rows, stored, groups=groups, size=0.03, years=10, step=5, replicates=3)
    versions = folder.Folder(stored).manifest()["versions"]
    assert study.computed == 1
    assert [entry["mateguard"] for entry in versions] == ["0.1.0", ode.__version__]
