"""Populations that live in groups, between which young adults move."""
