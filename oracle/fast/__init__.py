"""Method `fast`: the search for a plan, and for a bound that proves it."""
