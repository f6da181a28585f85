"""One pass round the loop: simulate, estimate, validate, and store."""
