"""Scores and their intervals, and the tables, warnings and files that show them."""
