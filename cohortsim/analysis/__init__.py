"""Turn histories and their design into measures, tables and fits.

Runs, studies and sweeps all come here, so the same histories give the same figures in each:

    design.py, inference.py   what competes, recurs, is rounded or unseen
    independence.py           where Kaplan-Meier's curve misleads
    cohort.py                 histories, made ready for analysis
    risk_sets.py              episodes -> time at risk of an event
    tallies/                  the sums that are kept of each block of women
    cohort_statistics.py      what those sums say: curves, years lived and counts
    lifetime.py, sullivan.py  means over whole lives, and over parts of them
    amounts.py                what an episode adds to a present value
    present_values.py         the interval of a mean present value
    measures.py               the rows of a summary, each defined once
    tables.py, orders.py      tables by age, and by birth order
    order_rates.py            rates by age and birth order
    period_rates.py           rates in the months before a survey's interview
    fits.py                   regressions and tests
"""
