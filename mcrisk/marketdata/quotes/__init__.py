"""A market as a table of named quotes, and the curves and exchange rates that are built from it.

`market` is what a request sends, `table` is that market checked and sorted by type of quote, and
`graph` builds its numbers as nodes, so that adjoints reach every quote.
"""
