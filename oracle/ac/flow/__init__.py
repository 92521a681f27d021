"""The AC power flow of one state, its limits, and the check of every state of a plan."""
