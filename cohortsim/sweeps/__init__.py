"""Monte Carlo replicates over a grid of scenarios.

A sweep passes through these modules in order:

1. `sweep_keys` checks its keys, and `grid` lists the points at which the scenario is varied.
2. `planning` builds a cell for each point, and `true_values` finds what its fits should recover.
3. `resuming` finds which replicates the `store` lacks, after `earlier_work` has taken over those
   of another version.
4. `workers` run them in `batches`, with any `fitting` done in each replicate.
5. `summarising` makes the tables from their `statistics`, and `sweep_folder` writes them.
"""
