"""Checking a solution without the solver, and without the code that built its model."""
