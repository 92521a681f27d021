"""Networks of pypowsybl, and through it PSS/E, CGMES, XIIDM and UCTE files."""
