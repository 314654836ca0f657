"""The compiled engines. `step` has one event, and `counts` the loop around it."""
