"""Which engine can do a job, and how it is run. Their code is in `kernel` and `mesa_model`."""
