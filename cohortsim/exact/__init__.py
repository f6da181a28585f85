"""Expected values from the forward equations. No code here is shared with the engines."""
