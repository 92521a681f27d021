"""Running one study within a time limit: its method, its share of the time, and its checkpoints."""
