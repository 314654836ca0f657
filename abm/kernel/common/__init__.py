"""What the compiled engines share. Start with `step`."""
