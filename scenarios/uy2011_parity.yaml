# If women lived their whole lives at Uruguay's 2011 birth rates, how many children would they have?
title:
  en: Births by parity at Uruguay's 2011 rates
  es: Nacimientos por paridez con las tasas de Uruguay de 2011
cohort:
  size: 100000
seed: 2011
events:
  first_birth:
    from: parity_0
    to: parity_1
    hazard: {file: data/uy2011_births_by_parity.csv, column: m1}
  second_birth:
    from: parity_1
    to: parity_2
    hazard: {file: data/uy2011_births_by_parity.csv, column: m2}
  third_birth:
    from: parity_2
    to: parity_3_plus
    hazard: {file: data/uy2011_births_by_parity.csv, column: m3}
  later_birth:
    from: parity_3_plus
    repeats: true
    hazard: {file: data/uy2011_births_by_parity.csv, column: m4}
totals:
  children: [first_birth, second_birth, third_birth, later_birth]
observe:
  until: 50

notes:
  - en: A synthetic cohort, with period rates and no mortality. A rate is zero where fewer than 100 women were at risk.
    es: Una cohorte ficticia, con tasas de período y sin mortalidad. La tasa es cero donde había menos de 100 mujeres expuestas.
sources:
  - en: Derived from the replication files of "Changes in the Timing of Fertility in the Southern Cone" (IvanWilli/Timing_Fert_Southern_Cone), which credit Cabella, Pardo, Pedetti and Fernández-Soto (2024).
    es: Derivadas de los archivos de réplica de «Changes in the Timing of Fertility in the Southern Cone» (IvanWilli/Timing_Fert_Southern_Cone), que citan a Cabella, Pardo, Pedetti y Fernández-Soto (2024).
  - United Nations, DESA, Population Division, World Population Prospects 2024 (CC BY 3.0 IGO).
labels:
  first_birth: {en: first birth, es: primer nacimiento}
  second_birth: {en: second birth, es: segundo nacimiento}
  third_birth: {en: third birth, es: tercer nacimiento}
  later_birth: {en: fourth or later birth, es: cuarto nacimiento o posterior}
  children: {en: children, es: hijos}
  parity_0: {en: parity 0, es: paridez 0}
  parity_1: {en: parity 1, es: paridez 1}
  parity_2: {en: parity 2, es: paridez 2}
  parity_3_plus: {en: parity 3+, es: paridez 3+}
