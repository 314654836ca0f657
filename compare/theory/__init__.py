"""Who wins, without simulating."""
