"""Small starts, drawn at random."""

from hypothesis import strategies as st

import ode

starts = st.builds(ode.State, **{state: st.integers(0, 5) for state in ode.STATES})
