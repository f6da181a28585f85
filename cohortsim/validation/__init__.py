"""Do these histories follow these rates? Events are set against the hazard that was run."""
