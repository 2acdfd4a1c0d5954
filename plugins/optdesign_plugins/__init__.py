"""The built-in objectives. They use only the public API of optdesign, as any plugin does.

Their formulas are built under sympy's `evaluate(False)`. That keeps each in its paper's order when it is shown, and
spares every run the modules that sympy imports for its first simplified sum. A plugin need not do the same.
"""
