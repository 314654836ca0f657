"""A model's table as numbers: its rates, drift, noise and slopes, which all the numerics use."""
