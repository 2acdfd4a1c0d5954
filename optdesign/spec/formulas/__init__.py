"""From a spec's objectives, parameters and constraints to resolved formulas."""
