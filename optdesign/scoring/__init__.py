"""From a design and formulas to numbers. Every answer is scored here, however its solver valued it."""
