"""Reads and checks a spec. Nothing outside this package knows TOML."""
