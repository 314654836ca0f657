"""Reading life tables and Kaplan-Meier curves as they are published. Begin with `reading.py`."""
