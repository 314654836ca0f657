import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import abm
import ode
from tests.support import BISTABLE, DATA, STATES


@pytest.fixture(scope="module")
def ensemble():
    return abm.simulate(BISTABLE, [0, 50, 200], size=0.01, replicates=60, seed=1)


@pytest.fixture
def path(ensemble, tmp_path):
    ensemble.save(tmp_path / "run.parquet")
    return tmp_path / "run.parquet"


def test_the_summary_covers_the_defined_values(ensemble):
    values = ensemble.to_frame().query("t == 200")["ASR"].dropna()
    row = ensemble.summary().query("t == 200 and state == 'ASR'").iloc[0]
    assert 1 < row["n"] == len(values) < 60
    expected = [values.mean(), values.std(), values.sem(), values.median(), values.quantile(0.95)]
    assert row[["mean", "sd", "se", "median", "q95"]].tolist() == pytest.approx(expected)


def test_pandas_opens_the_files(ensemble, path):
    frame = ensemble.to_frame()
    assert list(frame) == ["replicate", "t", *STATES, "P", "ASR", "R"]
    pd.testing.assert_frame_equal(pd.read_parquet(path).drop(columns="events"), frame)
    ensemble.to_csv(path.with_suffix(".csv"))
    pd.testing.assert_frame_equal(pd.read_csv(path.with_suffix(".csv")), frame)


def test_records_survive_a_file_of_several_row_groups(tmp_path):
    e = abm.simulate(BISTABLE, [1, 2], replicates=range(250, 0, -1), engine="individuals", seed=1)
    e.save(tmp_path / "run.parquet")
    assert pq.ParquetFile(tmp_path / "run.parquet").num_row_groups > 1
    assert abm.load(tmp_path / "run.parquet").individuals().equals(e.individuals())


def test_a_failed_save_leaves_the_old_file(ensemble, path, monkeypatch):
    def disk_full(*_):
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(pq.ParquetWriter, "write_table", disk_full)
    with pytest.raises(OSError, match="No space"):
        ensemble.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_newer_format_is_refused(path):
    table = pq.read_table(path)
    settings = json.loads(table.schema.metadata[b"mateguard"]) | {"format": 99}
    pq.write_table(table.replace_schema_metadata({"mateguard": json.dumps(settings)}), path)
    with pytest.raises(ValueError, match=r"format version 99.*upgrade"):
        abm.load(path)


def test_foreign_and_damaged_files_are_refused(ensemble, path):
    whole, table = path.read_bytes(), pq.read_table(path)
    for damaged in (whole[:-100], whole[:200] + b"\xff" * 8 + whole[208:], b""):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            abm.load(path)
    pq.write_table(table.sort_by("t"), path)
    with pytest.raises(ValueError, match="no longer in order"):
        abm.load(path)
    ensemble.to_frame().to_parquet(path)
    with pytest.raises(ValueError, match=r"not one that Ensemble\.save wrote"):
        abm.load(path)


def test_counts_have_no_biographies(ensemble):
    with pytest.raises(ValueError, match="no records"):
        ensemble.individuals()
    with pytest.raises(ValueError, match="keeps no records"):
        ensemble.rerun(engine="counts", records=True)
    with_records = ensemble.rerun(records=True)
    assert with_records.engine == "individuals"
    np.testing.assert_array_equal(with_records.counts, ensemble.counts)


@pytest.mark.parametrize("name", ["counts", "individuals", "with_checksums"])
def test_files_of_format_1_open_and_run_again(name):
    stored = abm.load(DATA / "format1" / f"{name}.parquet")
    assert (stored.parameters, stored.seed, stored.size) == (BISTABLE, 1, 0.02)
    again = stored.rerun()
    np.testing.assert_array_equal(stored.counts, again.counts)
    if name != "counts":
        pd.testing.assert_frame_equal(stored.individuals(), again.individuals())
        pd.testing.assert_frame_equal(stored.pairs(), again.pairs())


def test_no_flipped_bit_in_the_footer_goes_unnoticed(tmp_path):
    e, path = (
        abm.simulate(BISTABLE, [1, 2], size=0.05, replicates=2, seed=1),
        tmp_path / "run.parquet",
    )
    e.save(path)
    whole, refused = path.read_bytes(), 0
    footer = len(whole) - 8 - int.from_bytes(whole[-8:-4], "little")
    for place in range(footer, len(whole), 7):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            loaded = abm.load(path)
        except ValueError:
            refused += 1
        else:
            assert (loaded.parameters, loaded.size, loaded.seed) == (BISTABLE, 0.05, 1)
            assert loaded.to_frame().equals(e.to_frame())
    assert refused > 100


def test_an_ensemble_without_pairs_loads(tmp_path):
    e = abm.simulate(BISTABLE, [1], R0=1, size=0.05, replicates=2, engine="individuals", seed=1)
    e.save(tmp_path / "run.parquet")
    loaded = abm.load(tmp_path / "run.parquet")
    assert loaded.pairs().empty
    pd.testing.assert_frame_equal(loaded.individuals(), e.individuals())


def test_the_format_rises_only_where_an_old_release_would_misread(tmp_path):
    for version, p in (
        (1, BISTABLE),
        (2, BISTABLE.extend("care")),
        (2, ode.Schedule({0: BISTABLE})),
    ):
        abm.simulate(p, [0], replicates=1).save(tmp_path / "run.parquet")
        metadata = pq.read_schema(tmp_path / "run.parquet").metadata
        assert json.loads(metadata[b"mateguard"])["format"] == version


@pytest.mark.parametrize("parts", [{"terms": {"m": "2 * m"}}, {"rates": {"M_exits": "μ·M·R"}}])
def test_terms_and_newer_formulas_need_format_3(parts, tmp_path):
    p = BISTABLE.extend(ode.Variant("v", **parts))
    abm.simulate(p, [1], size=0.05, replicates=1).save(tmp_path / "run.parquet")
    assert b'"format": 3' in pq.read_schema(tmp_path / "run.parquet").metadata[b"mateguard"]
    assert abm.load(tmp_path / "run.parquet").parameters == p


@pytest.mark.slow
def test_a_ramp_through_thousands_of_points_is_saved_and_opens(tmp_path):
    points = dict(enumerate(35 + np.sin(np.arange(7000))))
    plan = ode.Schedule.ramp(ode.Parameters(), "L", points)
    abm.simulate(plan, [1], replicates=1, size=0.1, seed=1).save(tmp_path / "run.parquet")
    assert abm.load(tmp_path / "run.parquet").parameters == plan
