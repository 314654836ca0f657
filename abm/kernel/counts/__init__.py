"""The `counts` engine for one population. Start with `loop`."""
