"""What passes between models and products: timelines one way, simulated markets the other."""
