"""Released names that the live code no longer uses. Only the aliases of `common/moved.py` import from here."""
