"""What passes between models and products: timelines, time grids, schemes and paths."""
