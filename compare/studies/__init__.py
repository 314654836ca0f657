"""Runs of many scenarios that go to disk piece by piece, and resume."""
