"""The grid after an outage and an action: its topology, and its flows by distribution factors."""
