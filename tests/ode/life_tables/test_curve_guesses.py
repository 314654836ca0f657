"""What is guessed of a Kaplan-Meier curve is said, and each remedy gives the right answer."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import compare
import ode
from compare.cli import main
from ode.ages.course import Course

MONKEY = ode.Parameters(t1=17, t2=32, rho=0.9, g=0.1)
EVERY_FIVE = pd.DataFrame({"time": range(5, 36, 5), "surv": [0.7, 0.55, 0.4, 0.25, 0.25, 0.1, 0]})
UNEVEN = EVERY_FIVE.drop(4)
GUESS = "rows were read as"
FLAT = "dies from age"


def read(table, **options):
    """Return the monkey's ASR in a steady population, and every warning on the way to it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        course = Course(MONKEY, ode.Ages(table, 5, **options))
    females, males = course.steady_numbers(adult=True)
    return males / females, " ".join([*(str(x.message) for x in caught), *course.notes])


@pytest.mark.parametrize(("table", "guess"), [(EVERY_FIVE, "samples"), (UNEVEN, "steps")])
def test_the_guess_is_named_and_either_reading_can_be_asked_for(table, guess):
    guessed, said = read(table)
    assert f"{GUESS} {guess}" in said
    chosen = {curve: read(table, curve=curve) for curve in ("steps", "samples")}
    assert guessed == chosen[guess][0]
    assert chosen["steps"][0] != pytest.approx(chosen["samples"][0], rel=0.02)
    assert not any(GUESS in said for _, said in chosen.values())


def test_uneven_samples_are_joined_as_a_life_table_is():
    table = pd.DataFrame({"age": [0, *UNEVEN["time"]], "lx": [1, *UNEVEN["surv"]]})
    assert ode.Ages(UNEVEN, 5, curve="samples") == ode.Ages(table, 5)


def test_a_guess_that_hardly_matters_is_not_warned_of():
    times = np.linspace(0.1, 6, 400) ** 2
    assert read(pd.DataFrame({"time": times, "surv": np.exp(-0.1 * times)}))[1] == ""


@pytest.mark.parametrize("curve", [None, "steps", "samples"])
def test_a_flat_end_is_warned_of_however_the_rows_are_read(curve):
    years = np.arange(41)
    alive = np.exp(-0.1 * years)
    table = pd.DataFrame({"timeline": years, "female": alive, "male": alive})
    table.loc[years > 15, "male"] = None
    padded, said = read(table.ffill(), curve=curve)
    assert f"no male {FLAT} 15 to 40" in said
    remedied, said = read(table, curve=curve)
    assert FLAT not in said
    right = (np.exp(-0.5) - np.exp(-3.2)) / (np.exp(-0.5) - np.exp(-1.7))
    assert remedied == pytest.approx(right, rel=0.02)
    assert padded > 1.3 * right


@pytest.mark.parametrize(
    ("table", "curve", "message"),
    [
        (UNEVEN, "step", "Did you mean 'steps'"),
        (None, "steps", "there is none"),
        (pd.DataFrame({"age": [0, 9], "lx": [1, 0.5]}), "steps", "this is a life table of lx"),
        (pd.DataFrame({"time": [5, 9], "surv": [0, 0]}), "samples", "nobody lives to the curve's"),
    ],
)
def test_a_reading_that_cannot_take_effect_is_refused(table, curve, message):
    with pytest.raises(ValueError, match=message):
        ode.Ages(table, 5, curve=curve)


@pytest.mark.parametrize("command", ["run", "fixation", "sweep"])
@pytest.mark.parametrize("way", ["guessed", "option", "file"])
def test_the_commands_take_the_reading(command, way, tmp_path, capsys):
    UNEVEN.to_csv(tmp_path / "curve.csv", index=False)
    lines = ['life_table = "curve.csv"', "maturity = 5", "t1 = 17", "t2 = 32", "rho = 0.9"]
    lines += ['curve = "samples"'] * (way == "file")
    lines += ["[grid]", "g = [0.1]"] * (command == "sweep")
    (tmp_path / "site.toml").write_text("\n".join(lines))
    options = ["--curve", "samples"] * (way == "option")
    options += ["--years", "2"] * (command != "fixation")
    options += ["--size", "0.02", "--replicates", "1", "--out", str(tmp_path / "out")]
    with contextlib.suppress(SystemExit):
        main([command, str(tmp_path / "site.toml"), *options])
    printed = " ".join("".join(capsys.readouterr()).split())
    assert ("--curve samples" in printed) == (way == "guessed")
    assert list((tmp_path / "out").glob("*.png"))
    if command != "sweep":
        stored = compare.load(tmp_path / "out" / f"{command}.parquet").ages
        assert (stored == ode.Ages(UNEVEN, 5, curve="samples")) == (way != "guessed")


def censored_curve(rng, count, follow_up):
    """Return SciPy's estimate for lives with deaths in infancy, and a hazard that rises later."""
    lives = np.where(rng.random(count) < 0.2, rng.random(count), 18 * rng.weibull(1.5, count))
    watched = np.minimum(rng.uniform(0, 2 * follow_up, count), follow_up)
    observed = stats.CensoredData.right_censored(np.minimum(lives, watched), lives > watched)
    return stats.ecdf(observed).sf


def in_table(curve, times):
    return pd.DataFrame({"timeline": times, "KM_estimate": curve.evaluate(times)})


def errors_of_samples(seed, count, follow_up, interval, is_even, is_padded):
    """Return the error of the guessed ASR, what was said, and the error after every remedy."""
    rng = np.random.default_rng(seed)
    curve = censored_curve(rng, count, follow_up)
    last_seen = curve.quantiles[-1]
    full, _ = read(in_table(curve, curve.quantiles), curve="steps")
    gaps = np.full(200, interval) if is_even else interval * rng.uniform(0.3, 1.7, 200)
    times = np.cumsum(gaps)
    table = in_table(curve, times[times <= (45 if is_padded else last_seen)])
    guessed, said = read(table)
    if FLAT in said:
        table = table[table["timeline"] <= last_seen]
    remedied, _ = read(table, curve="samples" if GUESS in said else None)
    return abs(guessed / full - 1), said, abs(remedied / full - 1)


@given(
    seed=st.integers(0, 2**32),
    count=st.integers(200, 2000),
    follow_up=st.floats(15, 45),
    interval=st.floats(0.25, 5),
    is_even=st.booleans(),
    is_padded=st.booleans(),
)
def test_a_sampled_curve_gives_the_full_curves_ASR_or_a_warning(**drawn):
    error, said, remedied = errors_of_samples(**drawn)
    assert error <= 0.02 or said
    if drawn["follow_up"] > MONKEY.t2:  # or else the error is mostly the tail's, which is a guess
        assert remedied <= max(error, 0.02)


@pytest.mark.parametrize(
    ("warning", "follow_up", "is_padded"), [(GUESS, 45, False), (FLAT, 18, True)]
)
def test_the_remedies_bring_it_nearer(warning, follow_up, is_padded):
    """One curve's luck can favour the wrong reading, so this tests pairs, at a rate of 1e-4."""
    rng = np.random.default_rng(1)
    cases = [
        errors_of_samples(seed, 1000, follow_up, rng.uniform(2, 5), False, is_padded)
        for seed in range(60)
    ]
    gains = [before - after for before, said, after in cases if warning in said]
    assert len(gains) > 50
    assert stats.ttest_1samp(gains, 0, alternative="greater").pvalue < 1e-4
