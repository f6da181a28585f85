"""Life courses whose figures come from quadrature, differential equations or gamma laws."""

from functools import cache

import yaml

import cohortsim as cs

G = "{gompertz: {a: 0.00002, b: 0.1}}"
ILLNESS = """
events:
  onset: {from: healthy, to: ill, hazard: {gompertz: {a: 0.0005, b: 0.065}}}
  recovery: {from: ill, to: healthy, hazard: {gompertz: {a: 1.5, b: -0.03}}}
  death: {hazard: {gompertz: {a: 0.00002, b: 0.095}}, in_state: {ill: {scale: 3}}}
values:
  qaly: {per_year: {healthy: 1, ill: 0.6}, discount: 0.03}
"""
PREGNANCY = """
  birth: {from: pregnant, to: amenorrhoea, after: 0.75}
  ovulation: {from: amenorrhoea, to: fecund, after: 0.5}
observe: {until: 45}
"""

COURSES = {
    "illness": (
        "cohort: {size: 1, start_age: 50, state: healthy}" + ILLNESS,
        {
            "life_expectancy": 30.90562,
            "healthy.years": 26.56929,
            "ill.years": 4.336328,
            "onset.mean_count": 1.231599,
            "qaly.value": 18.7375,
        },
    ),
    "some start ill": (
        "cohort: {size: 1, start_age: 65, state: {healthy: 0.8, ill: 0.2}}" + ILLNESS,
        {"life_expectancy": 17.70991, "healthy.years": 13.47944},
    ),
    "births within marriages": (
        """
cohort: {size: 1}
events:
  marriage:
    from: [single, divorced]
    to: married
    hazard: {ages: [18, 25, 35], rates: [0.08, 0.12, 0.04]}
    in_state: {divorced: {scale: 0.7}}
  divorce: {from: married, to: divorced, duration: {years: [0, 3, 10], rates: [0.01, 0.04, 0.015]}}
  birth:
    repeats: true
    hazard: {ages: [15, 20, 35], rates: [0.1, 0.2, 0.05], end: 45}
    in_state: {single: {scale: 0.2}, divorced: {scale: 0.3}}
observe: {until: 50}
""",
        {
            "divorce.probability": 0.357014,
            "married.share": 0.662771,
            "birth.mean_count": 2.27992,
            "birth.mean_age_all": 29.86003,
        },
    ),
    "a marriage within a birth interval": (
        """
cohort: {size: 1}
events:
  marriage: {from: single, to: married, hazard: {ages: [18], rates: [0.15]}}
  birth:
    repeats: true
    hazard: {ages: [15], rates: [0.15], end: 45}
    duration: {years: [0, 0.75], rates: [0, 1]}
observe: {until: 50}
""",
        {"birth.mean_count": 4.050057},
    ),
    "natural fertility": (
        """
cohort: {size: 1, start_age: 20, state: fecund}
events:
  conception: {from: fecund, to: pregnant, hazard: 2.4}"""
        + PREGNANCY,
        {
            "conception.mean_count": 15.28125,
            "birth.mean_count": 14.83125,
            "birth.mean_age": 21.16667,
        },
    ),
    "wanted children": (
        """
cohort: {size: 1, start_age: 20, state: fecund}
covariates: {wanted: {shares: {1: 0.2, 2: 0.5, 3: 0.3}}}
events:
  conception:
    from: fecund
    to: pregnant
    hazard: 1.5
    by_count: {birth: {reaches: wanted, then: 0.1}}"""
        + PREGNANCY,
        {"birth.mean_count": 4.667202},
    ),
    "unions, births and work": (
        """
cohort: {size: 1, start_age: 18}
domains:
  union: [single, married, divorced]
  work: [home, job_a, job_b]
events:
  marriage: {from: single, to: married, hazard: 0.1}
  divorce: {from: married, to: divorced, hazard: 0.02, by_count: &p {birth: [1, 1/2, 1/3, 1/4]}}
  remarriage: {from: divorced, to: married, hazard: 0.07}
  birth:
    repeats: true
    hazard: 0.03
    in_state: {married: {hazard: 0.2}, job_a: {scale: 0.7}, job_b: {scale: 0.7}}
    by_count: {birth: [1, 1, 1, 0]}
  into_a: {from: [home, job_b], to: job_a, hazard: 0.3, by_count: *p}
  into_b: {from: [home, job_a], to: job_b, hazard: 0.3, by_count: *p}
  leaving: {from: [job_a, job_b], to: home, hazard: 0.05}
observe: {until: 45}
""",
        {"birth.mean_count": 2.019789, "married.share": 0.8496224, "home.share": 1 - 0.8171668},
    ),
    "relapse": (
        f"""
cohort: {{size: 1, start_age: 60}}
events:
  relapse: {{from: remission, to: relapsed, hazard: 0.1}}
  death: {{hazard: {G}}}
  cancer_death: {{from: relapsed, duration: {{weibull: {{shape: 1.5, scale: 3}}}}}}
""",
        {"life_expectancy": 10.36052},
    ),
    "annuities": (
        """
cohort: {size: 1, start_age: 65}
events:
  death: {hazard: {gompertz_makeham: {a: 0.0000027, b: 0.11689375147149943, c: 0.00022}}}
values:
  annuity: {per_year: 1, discount: 5%}
  annuity_due: {per_year: 1, discount: 5%, paid: yearly}
  insurance: {on_event: {death: 1}, discount: 5%, paid: yearly}
""",
        {"annuity.value": 13.04526, "annuity_due.value": 13.54979, "insurance.value": 0.3547719},
    ),
    "own starting ages": (
        f"""
cohort: {{size: 4, women: {{columns: {{age: [40, 50, 60, 70]}}, start_age: age}}}}
events: {{death: {{hazard: {G}}}}}
""",
        {"life_expectancy": 26.67803},
    ),
    "a pandemic": (
        f"""
cohort: {{size: 1, start_age: 60, birth_year: [1940, 1960]}}
events: {{death: {{hazard: {G}, period: {{years: [2020, 2022], rates: [1.3, 1]}}}}}}
""",
        {"life_expectancy": 21.72879},
    ),
    "a short illness": (
        """
cohort: {size: 1, start_age: 20, state: well}
events:
  onset: {from: well, to: ill, hazard: 2.4}
  recovery: {from: ill, to: well, duration: {years: [0, 0.02], rates: [0, 1000000]}}
observe: {until: 45}
""",
        {"onset.mean_count": 57.25296, "ill.share": 0.0458015, "restricted_life_expectancy": 25},
    ),
    "steep durations": (
        """
cohort: {size: 1, start_age: 20, state: fecund}
events:
  conception: {from: fecund, to: pregnant, hazard: 2.4}
  birth: {from: pregnant, to: amenorrhoea, duration: {years: [0, 0.75], rates: [0, 1000000]}}
  ovulation: {from: amenorrhoea, to: fecund, duration: {years: [0, 0.5], rates: [0, 1000000]}}
observe: {until: 45}
""",
        {"restricted_life_expectancy": 25, "birth.mean_count": 14.83125},
    ),
    "hospital stays": (
        """
cohort: {size: 1, start_age: 60, state: home}
events:
  admission: {from: home, to: hospital, hazard: 0.3}
  discharge: {from: hospital, to: home, duration: {years: [0, 1], rates: [52, 52]}}
  death: {hazard: 0.03, in_state: {hospital: {hazard: 3}}}
observe: {until: 80}
""",
        {"hospital.share": 0.00215896, "restricted_life_expectancy": 13.06556},
    ),
}
"""For each name, a scenario and some of its measures."""


@cache
def life_course(name):
    return cs.build_scenario(yaml.safe_load(COURSES[name][0]) | {"seed": 1})
