"""Value of information with gradual uptake, or a fixed period of exclusivity."""
