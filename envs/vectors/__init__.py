"""Many environments at once, over several processes."""
