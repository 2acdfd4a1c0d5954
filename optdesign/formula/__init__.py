"""Formulas over the outcomes of a trial: their symbols, their parser and their compilation to numpy."""
