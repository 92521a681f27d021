"""What the agent sees: a flat vector, a graph, or the graph with features of each coupler."""
