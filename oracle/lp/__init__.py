"""One network state as an LP: power flow, state and dispatch."""
