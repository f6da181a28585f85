# How does mortality open the gap between 1 - KM and the cumulative incidence of first birth?
# 1 - KM counts women who die childless as if they could still give birth. The CIF does not.
title:
  en: Mortality and the gap between 1 - KM and the CIF
  es: La mortalidad y la brecha entre 1 - KM y la FIA
scenario: uy1990.yaml
replicates: 200
set:
  cohort.size: 5000
vary:
  events.death.scale: [0.25, 0.5, 1, 2, 4, 8, 16]
baseline:
  events.death.scale: 1
measures: [first_birth.probability, first_birth.net_probability, life_expectancy]
differences:
  gap: [first_birth.net_probability, first_birth.probability]

notes:
  - en: The multiples of mortality are illustrative. Each applies to every age alike.
    es: Los múltiplos de la mortalidad son ilustrativos. Cada uno se aplica por igual a todas las edades.
labels:
  gap: {en: "gap: 1 - KM less the CIF", es: "brecha: 1 - KM menos la FIA"}
  events.death.scale: {en: multiple of mortality, es: múltiplo de la mortalidad}
