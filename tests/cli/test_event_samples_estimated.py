"""`estimate` on a small invented file of each layout or trap, from the flags to summary.csv."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

FILES = Path(__file__).parents[1] / "readers" / "event_files"
BY_UNION = "--event union=edad_union --interview edad_act --weights peso"
BY_BIRTH = "--birth anio_nac --event birth=anio_hijo --interview 2015"


@pytest.mark.parametrize(
    ("line", "counts", "measure", "value"),
    [
        ("event_free.csv", "People: 6.", "relapse.probability", 0.75),
        # They enter at 20.5, 22.5 and 24.5, so the events at 23, 26 and 29 weigh 1/2, 1/4, 1/4.
        ("age_at_start.csv --entry age --duration next.ivl", "People: 3.", "event.mean_age", 25.25),
        ("lexis.csv --cause lex.Xst", "People: 3.", "Dead.median_age", 67.5),
        (f"row_per_child.csv {BY_UNION}", "People: 6.", "union.mean_age", 27),
        (f"row_per_child.csv {BY_UNION} --where sexo=2", "People: 5.", "union.mean_age", 25.7),
        (
            f"row_per_child.csv {BY_BIRTH} --id numero --weights peso",
            "People: 6. Events: birth, 8.",
            None,
            None,
        ),
        ("ever_married.csv --at 20", "Women: 4.", "first_birth.survival_at_20", 0.75),
        ("dhs_b3.csv", "Women: 5. Events: birth, 6.", "first_birth.median_age", 21),
        (
            "transitions_only.csv --time transitionAge --interview 80 --at 70.5",
            ": 4.",
            "dead.survival_at_70.5",
            0.5,
        ),
        (
            "transitions_only_na.csv --time transitionAge --interview 80 --at 70.5",
            ": 5.",
            "dead.survival_at_70.5",
            0.6,
        ),
        ("dont_know.sav --unknown 98 --at 30", "People: 4.", "first_birth.survival_at_30", 0.25),
        ("extended_missing.dta --unknown .a --at 30", ": 3.", "first_birth.survival_at_30", 1 / 3),
        ("year_vs_age.csv", "People: 4. Events: first birth, 3.", None, None),
        ("msdata.csv", "People: 3. Events: 2, 1; 3, 2.", "3.median_age", 6.5),
        (
            "days_before_1960.csv --birth birth --dates days",
            "People: 4. Events: event, 3.",
            "event.median_age",
            (65.71 + 71.18) / 2,
        ),
        ("stset.csv", "People: 3. Events: event, 2.", "event.median_age", 9.5),
        ("mics_like.csv", "Women: 4. Events: first birth, 3.", None, None),
        (
            "year_and_month.csv --birth BORN_Y --interview YEAR_S --event first_birth=KID_Y1",
            "Events: first birth, 2.",
            "first_birth.mean_age",
            (24.25 + 24.92) / 2,
        ),
        (
            "time_indicator_pairs.csv --event recovery=prtime --interview rfstime --cause rfsstat",
            "People: 4. Events: recovery, 2; rfsstat, 2.",
            "recovery.probability",
            0.5,
        ),
    ],
)
def test_the_right_answer(command, tmp_path, line, counts, measure, value):
    name, *flags = line.split()
    if name.endswith(".sav"):
        pytest.importorskip("pyreadstat")
    status, out, _ = command("estimate", FILES / name, *flags, "--out", "study", "--no-report")
    assert (status, counts in " ".join(out.split())) == (0, True)
    if measure:
        summary = pd.read_csv(tmp_path / "study/summary.csv", index_col="measure")
        assert summary.loc[measure, "estimate"] == approx(value, rel=1e-4)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("age_at_start.csv", "--entry age --duration next.ivl"),
        ("dhs_b3.csv --event first_birth=b3_01", "--event first_birth=v211"),
        ("extended_missing.dta", "--unknown .a"),
    ],
)
def test_the_question_that_leads_to_it(command, line, advice):
    name, *flags = line.split()
    status, _, error = command("estimate", FILES / name, *flags, "--no-report")
    assert (status, advice in " ".join(error.split())) == (2, True)
