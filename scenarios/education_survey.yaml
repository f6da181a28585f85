# Can a survey of the women who are alive recover the age at first birth in two education groups?
title:
  en: A retrospective survey of two education groups
  es: Una encuesta retrospectiva de dos grupos educativos
cohort:
  size: 10000
seed: 1
covariates:
  education: {shares: {low: 0.6, high: 0.4}}
events:
  first_birth:
    from: childless
    to: mother
    hazard:
      by: education
      groups:
        low: {ages: [15, 20, 25, 30, 35, 40, 45], rates: [0.09, 0.16, 0.13, 0.09, 0.05, 0.01, 0]}
        high: {ages: [15, 20, 25, 30, 35, 40, 45], rates: [0.01, 0.04, 0.1, 0.15, 0.1, 0.03, 0]}
  death:
    hazard: data/uy1990_mortality.csv
    ratios:
      education: {low: 1.2, high: 0.7}
observe:
  survey: {ages: [15, 50]}  # Each woman is interviewed once, if she is alive then.
  round: months

notes:
  - en: The shares, birth rates and hazard ratios are illustrative. The death rates are those of women born in Uruguay in 1990.
    es: Las proporciones, las tasas de fecundidad y las razones de riesgo son ilustrativas. La mortalidad es la de las mujeres nacidas en Uruguay en 1990.
sources:
  - United Nations, DESA, Population Division, World Population Prospects 2024 (CC BY 3.0 IGO).
labels:
  first_birth: {en: first birth, es: primer nacimiento}
  death: {en: death, es: muerte}
  childless: {en: childless, es: sin hijos}
  mother: {en: mother, es: madre}
  estimated: {en: estimated, es: estimada}
  projected: {en: projected, es: proyectada}
  education: {en: education, es: educación}
  low: {en: low, es: baja}
  high: {en: high, es: alta}
