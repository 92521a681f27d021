"""Repairing single states by sequential linear programming."""
