"""Oracle-labelled episodes."""
