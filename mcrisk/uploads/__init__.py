"""Histories, markets and books that are given as files, and that a request names by an id.

`kinds` is the table of the three, from which the routes, the store and `mcrisk.run` all work.
"""
