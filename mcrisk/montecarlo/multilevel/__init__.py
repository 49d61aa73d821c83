"""Multilevel Monte Carlo (Giles, 2008): a mean on fine time steps, as that on coarse steps plus
the mean change from each grid to the next finer one.

Most paths are on the coarsest grid, where they are cheap. A change is measured on the same Brownian
paths at both step sizes, so it varies little and needs few. The sum telescopes, and has the
expectation of the finest grid alone.
"""
