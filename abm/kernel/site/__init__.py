"""The `site` engine. Start with `loop`."""
