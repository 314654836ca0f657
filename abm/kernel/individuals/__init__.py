"""The `individuals` engine. Start with `loop`."""
