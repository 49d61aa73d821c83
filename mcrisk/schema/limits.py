"""The limits that several kinds of request share. `docs/operations.md` lists every limit."""

PATHS = 10**12
"""Of one job."""
DATES = 100_000
"""In one schedule, and time steps in one path."""
YEARS = 200.0
"""From today to any time."""
ASSETS = 1_000
"""In one model or correlation matrix."""
TRADES = 10_000
"""In one portfolio or netting set, those of nested portfolios included."""
NESTING = 8
"""Portfolios inside one another."""
SENSITIVITIES = 20_000
"""In one result."""
CURVE_POINTS = 1_000
"""On one curve of rates, volatilities or hazards."""
REGRESSORS = 6
"""State variables in one regression, whose number of terms grows with their square."""
SEED = 2**63 - 1
"""The largest seed."""
NUMBERS_PER_PATH = 1_500_000
"""Kept in memory for one path. It bounds a worker's memory, as 16 paths are simulated at once."""
LABEL_CHARACTERS = 1_000
"""In a request's `label`."""
ERRORS = 1_000
"""Listed in one refusal; the rest are counted."""
QUOTED_CHARACTERS = 100
"""Of a user's text, where an error repeats it."""
