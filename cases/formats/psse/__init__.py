"""Read a PSS/E power flow case: a `.raw` file of revision 32 to 35, or a `.rawx` file."""
