# What the stored run and sweep beside it were made from. The parameters are illustrative.
title: {en: Stored cohort, es: Cohorte guardada}
cohort: {size: 300, birth_year: 1990, start_age: 15}
seed: 1
covariates:
  education: {shares: {low: 0.6, high: 0.4}}
events:
  first_birth:
    from: childless
    to: mother
    hazard: births.csv
    ratios: {education: {high: 0.6}}
  later_birth:
    from: mother
    repeats: true
    hazard: 0.15
    duration: {years: [0, 1], rates: [0, 1]}
  death:
    hazard: {gompertz: {a: 0.002, b: 0.08}}
frailty:
  health: {distribution: lognormal, variance: 0.1, events: death}
totals: {children: [first_birth, later_birth]}
net_survival: {of: first_birth, given: education}
observe: {until: 27}
