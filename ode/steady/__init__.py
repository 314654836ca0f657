"""Where the ODE rests: its equilibria, and whether they are stable."""
