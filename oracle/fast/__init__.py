"""What method `fast` is made of: masters with a state for each contingency, their refinement, and relief."""
