"""Training: networks, imitation, reinforcement learning and run folders."""
