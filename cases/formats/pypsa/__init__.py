"""Networks of PyPSA with their snapshots, and its netCDF files and CSV folders."""
