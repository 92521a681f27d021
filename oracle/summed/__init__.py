"""Method `fast` where every contingency counts: cuts for the dispatch, and a search for sections. See `search.py`."""
