"""The compiled engines, each in its folder. docs/core.md is their map."""
