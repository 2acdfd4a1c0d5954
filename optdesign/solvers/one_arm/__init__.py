"""Exact searches of one-arm binomial designs with one stage, or with Simon's two."""
