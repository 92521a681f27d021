"""Scoring in `SoftSplitStorm-v0`: its baselines, and a report that knows the steps of each storm."""
