"""What version 0.1.0 pickled still opens, although modules have moved since."""

import importlib.metadata
import pickle

import pandas as pd
import pytest

from tests.support import DATA

STORED = pickle.loads((DATA / "format5" / "results.pickle").read_bytes())


@pytest.mark.parametrize("name", STORED["results"])
def test_a_result_opens_and_runs_again(name, tmp_path):
    result = STORED["results"][name]
    assert result.settings["versions"]["mateguard"] == "0.1.0"
    result.to_csv(tmp_path / "stored.csv")
    result.rerun(workers=1).to_csv(tmp_path / "again.csv")
    stored, again = (pd.read_csv(tmp_path / file) for file in ("stored.csv", "again.csv"))
    pd.testing.assert_frame_equal(stored, again)


@pytest.mark.skipif(
    not importlib.metadata.version("mesa").startswith("3.3."),
    reason="the pickle holds the private attributes of Mesa 3.3, which other versions do not share",
)
def test_a_mesa_model_goes_on_as_it_would_have():
    model = pickle.loads(STORED["model"])
    model.advance_to(20)
    assert model.counts == STORED["counts in year 20"]
