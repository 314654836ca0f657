"""What is to be simulated, where, and how much work that is."""
