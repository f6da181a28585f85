# When two causes are tied through a covariate, how far off is the classic net survival?
# The truth is 0.5 exp(-0.1 t) + 0.5 exp(-0.9 t). Assuming independence gives exp(-0.5 t).
title:
  en: Dependent risks and net survival
  es: Riesgos dependientes y supervivencia neta
cohort:
  size: 20000
seed: 1
covariates:
  z: {bernoulli: 0.5}
events:
  cause_1:
    hazard: {by: z, groups: {0: 0.9, 1: 0.1}}
  cause_2:
    hazard: {by: z, groups: {0: 0.1, 1: 0.9}}
observe:
  until: 4
net_survival:
  of: cause_1
  given: z

notes:
  - en: The rates are illustrative. They are those of an example by Uranga, Mirabal and Seuc.
    es: Las tasas son ilustrativas. Son las de un ejemplo de Uranga, Mirabal y Seuc.
labels:
  cause_1: {en: cause 1, es: causa 1}
  cause_2: {en: cause 2, es: causa 2}
  alive: {en: alive, es: viva}
