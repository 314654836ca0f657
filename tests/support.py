"""What many tests share.

Statistical tests are seeded. Each comparison has a false-alarm rate of FALSE_ALARM, shared
between the values that it compares, unless its test states another.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import stats

import ode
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


def agrees(difference, standard_error):
    """Whether every difference is within the normal bound for FALSE_ALARM."""
    z = np.abs(np.asarray(difference) / np.asarray(standard_error))
    return bool((z < stats.norm.isf(FALSE_ALARM / 2 / z.size)).all())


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
