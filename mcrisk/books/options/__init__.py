"""Equity and FX options: the products of `mcrisk.products`, on dates and named underlyings."""
