"""From repaired states to actions: their couplers and shunts, and no step that they do not need."""
