"""Corrective bus-bar splitting in hybrid AC/DC grids. Start at `softsplit.cases` and `softsplit.oracle`."""

__version__ = "0.1.0"
