"""Method `fast`: the search for a plan, and for a bound that proves it. Start at `worst.py` or `summed.py`."""
