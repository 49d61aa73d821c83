"""The gains of a hedge as a control variate, for a payoff on the last price that a barrier ends."""
