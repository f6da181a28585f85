"""States, events, traits and observation: immutable, with no input or output."""
