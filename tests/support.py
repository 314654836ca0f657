"""What many tests share.

Statistical tests are seeded. Each comparison has a false-alarm rate of FALSE_ALARM, shared
between the values that it compares, unless its test states another.
"""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import stats

import abm
import compare
import ode
from ode.model.equations import derivative
from ode.model.parameters import PARAMETERS

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
FALSE_ALARM = 1e-4
BISTABLE = ode.Parameters.preset("bistable")
COEXISTING = ode.Parameters(
    L=41, s0=0.516, t1=31.15, t2=74, rho=0.44, nu=0.0012, g=0.165, beta=0.14, sigma=0.575, k=0.9
)
STATES = list(ode.STATES)

paper_parameters = st.builds(
    ode.Parameters,
    L=st.floats(10, 50),
    s0=st.floats(1 / 3, 2 / 3),
    t1=st.floats(30, 60),
    t2=st.floats(60, 80),
    rho=st.floats(1 / 4, 1 / 2),
    nu=st.floats(1 / 1500, 1 / 500),
    r=st.floats(0.5, 2),
    g=st.floats(0, 0.225),
    beta=st.floats(0, 0.25),
    sigma=st.floats(0.5, 2),
    k=st.floats(0.9, 1.1),
)


def reference(name):
    return pd.read_csv(DATA / "reference" / f"{name}.csv")


def parameters_of(row):
    return ode.Parameters(**{name: row[name] for name in PARAMETERS if name in row})


def printed_jacobian(state, c):
    """That of the paper's printed equations, by complex steps."""
    return np.array(derivative(state[:, None] + 1e-100j * np.eye(7), c)).imag * 1e100


def hessian(field, state):
    """Return [i, j, k], the second slope of the drift of state i."""
    units = np.eye(state.size**2).reshape(*[state.size] * 4)
    return 2 * np.moveaxis(field.noise_drift(state, units), -1, 0)


def agrees(difference, standard_error):
    """Whether every difference is within the normal bound for FALSE_ALARM."""
    z = np.abs(np.asarray(difference) / np.asarray(standard_error))
    return bool((z < stats.norm.isf(FALSE_ALARM / 2 / z.size)).all())


def alike_in_law(first, second):
    """Whether two ensembles have the same mean of each count and of its square, at each time."""
    values = [
        np.stack([x, (x - first.counts.mean(axis=0)) ** 2], axis=-1)
        for x in (first.counts, second.counts)
    ]
    gaps = values[0].mean(axis=0) - values[1].mean(axis=0)
    pooled = np.concatenate(values).var(axis=0, ddof=1)
    errors = np.sqrt(pooled * (1 / len(values[0]) + 1 / len(values[1])))
    return agrees(gaps[errors > 0], errors[errors > 0])


def python(code, cwd=ROOT, **environment):
    """Run code in a fresh interpreter, and return what it prints."""
    result = subprocess.run(
        [sys.executable, "-c", code],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def dying(formula, state="M", p=BISTABLE):
    return p.extend(ode.Variant("deaths", events={"extra": (formula, {state: -1})}))


def changing(settles, roams, p=BISTABLE):
    """Unpaired males take up guarding at the first rate, and give it up at the second."""
    events = {"settles": (settles, {"M": -1, "G": 1}), "roams": (roams, {"G": -1, "M": 1})}
    return p.extend(ode.Variant("changing", events=events))


HUNTING = ode.Variant(
    "hunting",
    parameters={"risk": 0.01, "help": 0.2},
    rates={"CG_dies": "(1 - help) * CG_dies"},
    events={"M_hunted": ("risk * M", {"M": -1})},
)
INHERITING = BISTABLE.extend("inheritance", epsilon=0.002)

WIDOWS = ode.Variant(
    "widows",
    states={"FS": ("mated", "guarding"), "FN": ("mated", "guarding")},
    rates={"pair_loses_male": "0"},
    events={
        "widowed": ("m * FG", {"FG": -1, "FS": 1}),
        "second_stage": ("FS", {"FS": -1, "FN": 1}),
        "first_birth": ("rho * FS", {"CG": 1}, "FS"),
        "later_birth": ("rho * FN", {"CG": 1}, "FN"),
        "free": ("sigma * FN", {"FN": -1, "F": 1}),
    },
)

EVERYTHING = ode.Variant(
    "everything",
    parameters={"a": 0.2},
    rates={"mating": "mating * exp(-M / 4)", "G_exits": "G_exits + a * G^1.5"},
    events={
        "converts": ("a * G * min(M, 1)", {"G": -1, "M": 1}),
        "settles": ("a * M * F", {"M": -1, "F": -1, "FG": 1}),
        "poached": ("a * FG * M / (1 + M)", {"FG": -1, "FM": 1, "G": 1}),
        "both_die": ("a * FG / 2", {"FG": -1}),
        "fight": ("a * G * M", {"G": -1, "M": -1}),
        "visitor": ("a * max(0, 1 - P / 8)", {"M": 1}),
        "couple": ("a / 4 * max(0, 1 - P / 6)", {"FG": 1}),
        "mutant": ("a * birth_to_pair", {"CM": 1}, "pair"),
        "foundling": ("a / 2 * max(0, 1 - P / 8)", {"CG": 1}, "unknown"),
        "swayed": ("a * CM", {"CM": -1, "CG": 1}),
        "precocious": ("a * CG * min(M, 1)", {"CG": -1, "FM": 1}),
    },
)
"""Every function of a formula, and every kind of action."""


@st.composite
def variants(draw, strength=0.2):
    """Proper variants, whose events can be given to individuals and never make a lost strategy."""
    factors = st.sampled_from(
        [
            "1 + x",
            "1 - x",
            "exp(-x * P / 700)",
            "(1 + x * P / 500) ^ 0.7",
            "max(1 - x, M / (1 + P))",
        ]
    )
    names = st.sampled_from(list(BISTABLE.events()["event"]))
    rates = {
        name: f"({draw(factors)}) * {name}" for name in draw(st.sets(names, min_size=1, max_size=2))
    }
    extra = [
        ("x * M / 20", {"M": -1}),
        ("x * CG * P / 9000", {"CG": -1}),
        ("x * FG / 20", {"FG": -1, "F": 1}),
        ("x * birth_to_unreceptive", {"CM": 1}, "unreceptive"),
        ("x * min(FM, 2 * FM * G / P)", {"FM": -1, "F": 1}),
    ]
    events = {f"extra_{i}": extra[i] for i in sorted(draw(st.sets(st.integers(0, 4), max_size=2)))}
    return ode.Variant(
        "drawn", {"x": draw(st.floats(strength / 2, strength))}, dict(sorted(rates.items())), events
    )


def functions_taking(*arguments):
    """Return the names of the public functions that have any of these arguments."""
    public = (getattr(package, name) for package in (ode, abm, compare) for name in package.__all__)
    return {
        function.__name__
        for function in filter(inspect.isfunction, public)
        if set(arguments) & set(inspect.signature(function).parameters)
    }
