"""Health gained, against money and against risk."""
