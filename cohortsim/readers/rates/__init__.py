"""Turn a table of rates, probabilities or counts into a schedule of hazards by age."""
