"""Credit risk: single-name CDSs in closed form, and portfolios' losses, tranches and baskets.

A *group* is a set of identical obligors: one entry of a request's `names`, or a single obligor
under a correlation matrix. Most arrays here run over groups.
"""
