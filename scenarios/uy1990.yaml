# How long do the women born in Uruguay in 1990 live, and how many become mothers?
title:
  en: Women born in Uruguay in 1990
  es: Mujeres nacidas en Uruguay en 1990
cohort:
  size: 100000
  birth_year: 1990
seed: 1990
events:
  first_birth:
    from: childless
    to: mother
    hazard: data/uy1990_first_birth.csv
  death:
    hazard: data/uy1990_mortality.csv

# The rest is shown with the results. Methods are in data/README.md.
notes:
  - en: The first-birth schedule is derived, not official. Other reasonable assumptions leave 16% to 19% childless at 50.
    es: Las tasas de primer nacimiento son derivadas, no oficiales. Con otros supuestos razonables, entre 16 % y 19 % llega sin hijos a los 50 años.
  - en: Death and migration are taken as unrelated to parity.
    es: Se supone que la muerte y la migración no dependen de la paridez.
basis:
  estimated:
    en: United Nations estimates for the years that the cohort has lived.
    es: Estimaciones de las Naciones Unidas para los años que la cohorte ya vivió.
  projected:
    en: The United Nations' medium variant, along the cohort's diagonal.
    es: Variante media de las Naciones Unidas, sobre la diagonal de la cohorte.
  reconstructed:
    en: Cohort fertility of all orders times the 2011 share of first births, scaled to the 2011 count of childless women.
    es: Fecundidad de la cohorte de todos los órdenes por la proporción de primeros nacimientos de 2011, ajustada a las mujeres sin hijos contadas en 2011.
  registered:
    en: Registered first births over exposure, along the cohort's diagonal.
    es: Primeros nacimientos registrados sobre la exposición, en la diagonal de la cohorte.
  partly estimated:
    en: Registered births, with birth order estimated indirectly for 2022 and 2023.
    es: Nacimientos registrados, con el orden estimado indirectamente en 2022 y 2023.
  assumed:
    en: The 2023 period rates. The cohort had not lived these ages.
    es: Tasas del período 2023. La cohorte no había vivido estas edades.
sources:
  - United Nations, DESA, Population Division, World Population Prospects 2024 (CC BY 3.0 IGO).
  - en: Births and women by parity from the replication files of "Changes in the Timing of Fertility in the Southern Cone" (IvanWilli/Timing_Fert_Southern_Cone), which credit Cabella, Pardo, Pedetti and Fernández-Soto (2024).
    es: Nacimientos y mujeres por paridez de los archivos de réplica de «Changes in the Timing of Fertility in the Southern Cone» (IvanWilli/Timing_Fert_Southern_Cone), que citan a Cabella, Pardo, Pedetti y Fernández-Soto (2024).
labels:
  first_birth: {en: first birth, es: primer nacimiento}
  death: {en: death, es: muerte}
  childless: {en: childless, es: sin hijos}
  mother: {en: mother, es: madre}
  estimated: {en: estimated, es: estimada}
  projected: {en: projected, es: proyectada}
  reconstructed: {en: reconstructed, es: reconstruida}
  registered: {en: registered, es: registrada}
  partly estimated: {en: partly estimated, es: en parte estimada}
  assumed: {en: assumed, es: supuesta}
