"""A small price file, and a request on it."""

import math


def price_file(names=("A", "B"), ambiguous=False):
    """144 dates. With `ambiguous`, each may be read with the day or the month first."""
    rows = [",".join(["Date", *(f'"{name}"' for name in names)])]
    for i in range(144):
        month, day = 1 + i // 12, 1 + i % 12
        date = f"{day:02}/{month:02}/2024" if ambiguous else f"2024-{month:02}-{day:02}"
        prices = (f"{100 + 5 * math.sin(i * i + j):.3f}" for j in range(len(names)))
        rows.append(",".join([date, *prices]))
    return "\n".join(rows).encode()


def on_history(name):
    return {
        "market": {"type": "history", "history": name},
        "positions": [{"asset": "A", "quantity": 10}, {"asset": "B", "quantity": -4}],
        "levels": [0.9],
        "simulation": {"seed": 1},
    }
