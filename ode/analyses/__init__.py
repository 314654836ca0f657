"""What a user asks of the ODE. Start with `trajectories`."""
