"""Today's market: curves, hazards, correlations and price histories, and bumps of them."""
