"""A small, bounded evaluator for the MATLAB that case files hold. Nothing is ever run."""
