"""The small LP: only the limits that bind, as rows of distribution factors. Start at `engine.py`."""
