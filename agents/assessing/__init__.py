"""The parts of `assess`: the study, its operating points, the work on each, and the folder of results."""
