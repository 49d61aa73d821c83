"""The cross-asset model: Hull–White in each currency, with lognormal FX rates and equities."""
