"""Baselines, scoring and reports."""
