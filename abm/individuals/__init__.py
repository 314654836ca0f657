"""Who does what in an event, and what is recorded of it, for every engine with individuals."""
