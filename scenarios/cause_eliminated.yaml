# How many years of life would be gained if one cause of death were eliminated?
# Half of the women are spared it, so the gain is the gap between the two life expectancies.
title:
  en: A cause of death eliminated
  es: Eliminación de una causa de muerte
cohort:
  size: 100000
seed: 1
covariates:
  circulatory_disease: {shares: {present: 0.5, eliminated: 0.5}}
events:
  circulatory_death:
    hazard: {gompertz: {a: 0.000004, b: 0.11}}
    ratios:
      circulatory_disease: {eliminated: 0}  # 0.5 would halve it instead.
  other_death:
    hazard: {siler: {a1: 0.02, b1: 1.5, a2: 0.0004, a3: 0.00003, b3: 0.09}}

notes:
  - en: The parameters are illustrative. The causes are taken as independent, so other deaths keep their rates.
    es: Los parámetros son ilustrativos. Se supone que las causas son independientes, así que las demás muertes conservan sus tasas.
labels:
  circulatory_death: {en: circulatory death, es: muerte circulatoria}
  other_death: {en: other death, es: muerte por otra causa}
  alive: {en: alive, es: viva}
  circulatory_disease: {en: circulatory disease, es: enfermedad circulatoria}
  present: {en: present, es: presente}
  eliminated: {en: eliminated, es: eliminada}
