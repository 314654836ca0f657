"""Many scenarios at once: maps and sweeps, which go to disk piece by piece and resume."""
