"""Results by calendar year and by birth cohort, for women who are born on different dates.

    lives -> LexisTally -> period_life_tables, period_totals
          -> CohortMoments

`coverage.py` says which years and cohorts can have a figure, and `calendar_tables.py` puts each
figure beside its exact value.
"""
