"""Matching the first two moments of a tile's Brownian motions (Glasserman, 2004, §4.5.1)."""

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.driver import Layout


def standardise_motions(normals: Floats, weights: Floats, layout: Layout) -> None:
    """Change `normals[dimension, path]` so that, over the paths, each factor's Brownian motion has
    a mean of 0 and a variance of t on every date.

    Matching each step's normals alone would leave the variance of their sum almost as it was.
    """
    steps = normals[: layout.path_dimensions].reshape(layout.factors, layout.steps, -1)
    lengths, shares = layout.step_lengths[:, None], weights / weights.sum()
    motions = np.cumsum(steps * np.sqrt(lengths), axis=1)
    motions -= (motions @ shares)[..., None]
    motions *= np.sqrt(np.cumsum(lengths) / (motions**2 @ shares))[..., None]
    steps[:] = np.diff(motions, axis=1, prepend=0.0) / np.sqrt(lengths)
