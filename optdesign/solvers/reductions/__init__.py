"""Each turns a problem that a solver cannot take into a series of problems that it can."""
