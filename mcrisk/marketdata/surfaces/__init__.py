"""Black volatility surfaces, in time and log-moneyness k = ln(strike/forward)."""
