"""What knows nothing of grids: errors, stored files, text encodings, settings files, workers and deadlines."""
