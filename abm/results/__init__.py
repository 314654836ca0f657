"""What a simulation gives: counts and records, their measures, and their files."""
