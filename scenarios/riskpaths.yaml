# How do forming and ending unions shape childlessness, and the age at first pregnancy?
title:
  en: RiskPaths, for Bulgaria before 1989
  es: RiskPaths, para Bulgaria antes de 1989
cohort:
  size: 100000
seed: 1989
events:
  first_union:
    from: single
    to: in_first_union
    hazard:
      ages: &ages [15, 17.5, 20, 22.5, 25, 27.5, 30, 32.5, 35, 37.5, 40]
      rates: [.030898, .134066, .167197, .165551, .147390, .108470, .080378, .033944, .045454, .040038, 0]
  # The next three run on the time since she entered the state, whatever her age.
  first_dissolution:
    from: in_first_union
    to: separated
    duration: {years: [0, 1, 5, 9, 13], rates: [.0096017, .0199994, .0213172, .0150836, .0110791]}
  second_union:
    from: separated
    to: in_second_union
    duration: {years: [0, 2, 6, 10, 15], rates: [.1995702, .1353028, .1099149, .0261186, .0456905]}
  second_dissolution:
    from: in_second_union
    to: separated_again
    duration: {years: [0, 3, 9], rates: [.0370541, .012775, .0661157]}
  # It can happen in any state, and ends the history.
  first_pregnancy:
    hazard:
      ages: *ages
      rates: [.2869, .7591, .8458, .8167, .6727, .5105, .4882, .2562, .2597, .1542, 0]
    in_state:
      single: {scale: .0648}
      in_first_union: {duration: {years: [0, 3], rates: [1, .2523]}}
      separated: {scale: .0648}
      in_second_union: {scale: .8048}
      separated_again: {scale: .0648}
observe:
  until: 40

notes:
  - en: There is no mortality. A history ends at the first pregnancy.
    es: No hay mortalidad. La historia termina con el primer embarazo.
sources:
  - en: Statistics Canada's teaching model RiskPaths, with its parameters as published with OpenM++ (MIT licence).
    es: El modelo didáctico RiskPaths de Statistics Canada, con los parámetros publicados en OpenM++ (licencia MIT).
labels:
  first_union: {en: first union, es: primera unión}
  first_dissolution: {en: first dissolution, es: primera disolución}
  second_union: {en: second union, es: segunda unión}
  second_dissolution: {en: second dissolution, es: segunda disolución}
  first_pregnancy: {en: first pregnancy, es: primer embarazo}
  single: {en: never in a union, es: nunca unida}
  in_first_union: {en: in a first union, es: en primera unión}
  separated: {en: separated, es: separada}
  in_second_union: {en: in a second union, es: en segunda unión}
  separated_again: {en: separated again, es: separada de nuevo}
