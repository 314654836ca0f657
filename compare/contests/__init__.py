"""Who wins, by simulation."""
