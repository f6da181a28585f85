# How do unions, births and work bear on each other between the ages of 18 and 45?
title:
  en: Unions, births and work (illustrative)
  es: Uniones, nacimientos y trabajo (ilustrativo)
cohort: {size: 20000, start_age: 18}
seed: 1
domains:
  union: [single, partnered, separated]
  work: [not_working, working]
events:
  union_formation:
    from: [single, separated]
    to: partnered
    hazard: {ages: [18, 25, 35], rates: [0.08, 0.12, 0.05]}
  separation:  # By the union's duration, which neither a birth nor a job restarts.
    from: partnered
    to: separated
    duration: {years: [0, 3, 10], rates: [0.03, 0.04, 0.02]}
  birth:
    repeats: true
    hazard: {ages: [18, 35, 40], rates: [0.25, 0.12, 0.03]}
    in_state: {single: {scale: 0.15}, separated: {scale: 0.25}, working: {scale: 0.8}}
    by_count: {birth: [1, 1, 0.3]}
  job_entry: {from: not_working, to: working, hazard: 0.35, by_count: {birth: [1, 0.7, 0.5]}}
  job_exit: {from: working, to: not_working, hazard: 0.08}
observe: {until: 45}

notes:
  - en: This scenario is illustrative. Its figures are invented and describe no real population.
    es: Este escenario es ilustrativo. Sus cifras son inventadas y no describen ninguna población real.
labels:
  union: {en: union, es: unión}
  work: {en: work, es: trabajo}
  single: {en: single, es: soltera}
  partnered: {en: in a union, es: en unión}
  separated: {en: separated, es: separada}
  not_working: {en: not working, es: sin empleo}
  working: {en: working, es: con empleo}
  union_formation: {en: union formation, es: formación de unión}
  separation: {en: separation, es: separación}
  job_entry: {en: job entry, es: entrada al empleo}
  job_exit: {en: job exit, es: salida del empleo}
