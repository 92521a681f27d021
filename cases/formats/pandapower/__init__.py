"""Networks of pandapower, and its JSON and Excel files."""
