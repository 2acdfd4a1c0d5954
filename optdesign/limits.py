"""The stated limits on input. Each design family states its own limit on n."""

FILE_BYTES = 1_000_000
TABLE_BYTES = 250_000_000
TABLE_ROWS = 250_000
RESULT_BYTES = 250_000_000  # a saved result holds tables that a spec does not
TABLE_DEPTH = 20
VALUES = 100_000
ARMS = 9
MIXTURE_COMPONENTS = 20
SEARCHED_PARAMETERS = 8
PARAMETERS = 1_000
OBJECTIVES = 100
RULES = 100
FORMULA_CHARACTERS = 10_000
TEXT_CHARACTERS = 100_000
FORMULA_DEPTH = 200
# Counted after parameters are substituted, since each level of reuse can double a formula.
FORMULA_OPERATIONS = 50_000
SWEEP_POINTS = 100_000
SWEEP_WORKERS = 256
SIMULATION_RUNS = 100_000_000
