"""Self-contained pages for the browser: of a plan, and of an evaluation."""
