"""Counterparty risk: value the trades, net them, collateralise, then integrate over default."""
