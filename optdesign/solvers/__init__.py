"""The search for the best design: the choice of solver, each solver, and the audit of its answer."""
