"""The `counts` engine for groups. Start with `loop`."""
