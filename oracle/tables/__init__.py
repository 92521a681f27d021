"""A plan as tables under the user's own names: for pandas, and as CSV files."""
