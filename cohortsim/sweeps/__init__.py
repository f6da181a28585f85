"""Monte Carlo replicates over a grid of scenarios."""
