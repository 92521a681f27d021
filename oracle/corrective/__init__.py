"""The best action after one contingency."""
