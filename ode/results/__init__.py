"""What every result can do, and its file."""
