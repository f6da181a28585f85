"""Compare two scenarios, and split their difference by event and age."""
