"""The check of a case: what was read, and its power flows beside those of the source's own library."""
