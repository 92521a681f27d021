"""The paper's model in Pyomo, and its Algorithm 1."""
