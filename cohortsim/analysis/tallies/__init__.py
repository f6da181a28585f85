"""The fast path into the measures: sums that are kept of each block of women, and add up."""
