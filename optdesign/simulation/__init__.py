"""Virtual trials. Everything here draws data, and nothing computes a probability, so it checks the exact figures."""
