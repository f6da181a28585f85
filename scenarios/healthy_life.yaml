# How many of the years after 65 are healthy, and what are a pension and care worth today?
title:
  en: Healthy life expectancy at 65 (illustrative)
  es: Esperanza de vida saludable a los 65 años (ilustrativo)
cohort:
  size: 20000
  start_age: 65
  state: {healthy: 0.85, disabled: 0.15}
seed: 1
events:
  onset: {from: healthy, to: disabled, hazard: {gompertz: {a: 0.0004, b: 0.068}}}
  recovery: {from: disabled, to: healthy, hazard: {gompertz: {a: 2, b: -0.035}}}
  death:
    hazard: {gompertz: {a: 0.000008, b: 0.102}}
    in_state: {disabled: {scale: 2.5}}
values:
  qaly: {per_year: {healthy: 1, disabled: 0.6}, discount: 3%}
  pension: {per_year: 1, discount: 3%, paid: yearly}
  care: {per_year: {disabled: 12}, on_event: {onset: 3}, discount: 3%}

notes:
  - en: This scenario is illustrative. Its figures are invented and describe no real population.
    es: Este escenario es ilustrativo. Sus cifras son inventadas y no describen ninguna población real.
labels:
  healthy: {en: healthy, es: sana}
  disabled: {en: disabled, es: con discapacidad}
  onset: {en: onset of disability, es: inicio de la discapacidad}
  recovery: {en: recovery, es: recuperación}
  qaly: {en: quality-adjusted years, es: años ajustados por calidad}
  pension: {en: pension of 1 a year, es: pensión de 1 al año}
  care: {en: 'cost of care, in thousands', es: 'costo de los cuidados, en miles'}
