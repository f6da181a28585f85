# How many women does a study need to detect a higher rate of first births?
# At a ratio of 1 there is nothing to detect, so the share that rejects is the test's size.
title:
  en: How many women does a study need?
  es: ¿Cuántas mujeres necesita un estudio?
scenario: uy1990.yaml
replicates: 400
set:  # Follow women from 15 to 30. Half are exposed, and 2% a year are lost.
  cohort.start_age: 15
  observe: {until: 30, loss: 0.02}
  covariates.exposed: {bernoulli: 0.5}
vary:
  events.first_birth.ratios.exposed: [1, 1.25, 1.5]
  cohort.size: [125, 250, 500, 1000, 2000]
baseline:
  events.first_birth.ratios.exposed: 1
fits:
  cox: {cox: exposed, of: first_birth}
  gray: {gray_test: exposed, of: first_birth}
measures: []  # The fits alone.
power: 0.8

notes:
  - en: The exposure, its hazard ratios and the loss to follow-up are illustrative.
    es: La exposición, sus razones de riesgos y las pérdidas de seguimiento son ilustrativas.
labels:
  cox: Cox
  gray: {en: Gray's test, es: prueba de Gray}
  exposed: {en: exposed, es: expuestas}
  events.first_birth.ratios.exposed: {en: hazard ratio, es: razón de riesgos}
