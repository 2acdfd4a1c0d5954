"""Value per participant burden."""
