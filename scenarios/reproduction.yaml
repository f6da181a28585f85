# How many children come of fecundability, pregnancy, breastfeeding and a wanted family size?
title:
  en: A model of reproduction (illustrative)
  es: Un modelo de la reproducción (ilustrativo)
cohort: {size: 20000, start_age: 15}
seed: 1
covariates:
  wanted: {shares: {1: 0.15, 2: 0.45, 3: 0.25, 4: 0.15}}
events:
  union:
    from: single
    to: fecund
    hazard: {lognormal: {mean: 24, sd: 4.5}}
  conception:  # Those that end in a live birth. 2.4 a year is about 0.2 a month.
    from: fecund
    to: pregnant
    hazard: {ages: [15, 30, 35, 40, 45], rates: [2.4, 1.8, 1.2, 0.5, 0.1]}
    by_count: {birth: {reaches: wanted, then: 0.02}}  # Contraception, 98% effective.
  birth: {from: pregnant, to: infecund, after: 0.75}
  ovulation: {from: infecund, to: fecund, after: 0.5}
observe: {until: 50}

notes:
  - en: This scenario is illustrative. Its figures are invented and describe no real population.
    es: Este escenario es ilustrativo. Sus cifras son inventadas y no describen ninguna población real.
labels:
  single: {en: single, es: soltera}
  fecund: {en: fecund, es: fértil}
  pregnant: {en: pregnant, es: embarazada}
  infecund: {en: postpartum infecundable, es: infértil posparto}
  union: {en: union, es: unión}
  conception: {en: conception, es: concepción}
  ovulation: {en: return of ovulation, es: retorno de la ovulación}
  wanted: {en: wanted family size, es: número deseado de hijos}
