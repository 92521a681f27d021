"""MATPOWER and MatACDC cases: their files, what their tables mean, and the writer."""
