"""The largest sizes that a request may have. `docs/api.md` lists them."""

PATHS = 10**12
DATES = 100_000
YEARS = 200.0
ASSETS = 1_000
TRADES = 10_000
NESTING = 8
SENSITIVITIES = 20_000
CURVE_POINTS = 1_000
SEED = 2**63 - 1
NUMBERS_PER_PATH = 1_500_000
"""Bounds a worker's memory: the narrowest tile holds 16 paths of this many doubles."""
