"""What results, figures and commands say is what happened."""

import pandas as pd

import abm
import compare
import ode
from compare import plots
from tests.support import BISTABLE

CHIMPANZEES = ode.Parameters.preset("chimpanzee")


def test_males_alone_are_extinct_everywhere(tmp_path):
    size = ode.size_for(CHIMPANZEES, population=55)
    options = {"R0": 1, "size": size, "replicates": 3000, "seed": 1}
    study = compare.sweep(pd.DataFrame({"L": [15]}), tmp_path, years=200, step=100, **options)
    options["seed"] = study.summary["seed"][0]
    runs = abm.simulate(CHIMPANZEES, [0, 100, 200], **options)
    F, _, M, _, FM, _, CM = runs.counts[:, -1].T
    dead = (F + FM + CM == 0) | (M + FM + CM == 0)
    assert (dead & (M > 0)).sum() > 3
    assert (runs.outcomes() == "extinct").tolist() == dead.tolist()
    assert (runs.leaders() == "extinct").tolist() == dead.tolist()
    assert study.summary["p_extinct"][0] == dead.mean()
    assert compare.survival(CHIMPANZEES, 200, **options).estimate == (~dead).mean()
    assert compare.fixation(CHIMPANZEES, **options).runs["winner_died_out"].tolist() == list(dead)
    for state in ("ASR", "R"):
        assert f"{(~dead).sum():,} of 3,000" in plots.ensemble(runs, state).texts[0].get_text()


def test_males_alone_live_on_where_females_arrive():
    visitors = ode.Variant("visitors", {"influx": 1}, events={"arrives": ("influx", {"F": 1})})
    rows = pd.DataFrame({"influx": [0, 1e-9]})
    many = abm.simulate_many(BISTABLE.extend(visitors), rows, [0], start={"M": 3})
    assert many.to_frame()["outcome"].tolist() == ["extinct", "multiple_mating"]
    assert [runs.outcomes()[0] for runs in many] == ["extinct", "multiple_mating"]
