"""Estimates from simulated lives, block by block and for many replicates at once."""
