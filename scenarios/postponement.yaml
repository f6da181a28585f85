# Every cohort has two children per woman. Why does the total fertility rate fall to 1.67?
title:
  en: Later births, not fewer
  es: Nacimientos más tardíos, no menos
cohort:
  size: 1000000  # The tempo-adjusted rate needs many births a year.
  birth_year: [1915, 2020]
seed: 1998
events:
  birth:
    repeats: true
    all_orders: true  # Rates over women of all parities: they do not say who stays childless.
    hazard: data/postponement.csv  # By cohort and age.
observe:
  until: 45

notes:
  - en: The rates are invented, to illustrate. Every cohort has two children per woman, and nobody dies. The mean age at childbearing rises from 25 in the cohort of 1950 to 31 in that of 1980.
    es: Las tasas son inventadas, a modo de ilustración. Cada cohorte tiene dos hijos por mujer, y nadie muere. La edad media a la maternidad sube de 25 años en la cohorte de 1950 a 31 en la de 1980.
labels:
  birth: {en: birth, es: nacimiento}
