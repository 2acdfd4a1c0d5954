"""Design families. Each knows its variables, how likely each ending of the trial is, and its rule in words."""
