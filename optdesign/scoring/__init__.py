"""From a design and formulas to numbers. This is the only place where the two meet."""
