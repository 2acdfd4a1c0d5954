"""Help for those who write objectives: their reference, a starter package, and a check."""
