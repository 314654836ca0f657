"""Plumbing that all three packages use. It lives in `ode` because imports go one way."""
