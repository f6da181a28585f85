# How does precision grow with the size of the cohort?
# Four times the women halve the error, and the 95% intervals should cover at every size.
title:
  en: Precision and cohort size
  es: Precisión y tamaño de la cohorte
scenario: uy1990.yaml
replicates: 500
vary:
  cohort.size: [100, 400, 1600, 6400, 25600]
measures:
  - life_expectancy
  - first_birth.probability
  - first_birth.net_probability
  - first_birth.mean_age
