"""A quick part of the gallery meets the limits of docs/calibration.md."""

from scipy.stats import binomtest

from benchmarks.calibration.__main__ import outcomes, table
from benchmarks.calibration.scores import planted_in_code


def test_verdicts_intervals_and_advice_are_calibrated(tmp_path):
    rows = outcomes(["outlier-recent", "outlier-old", "mirror"], [1], tmp_path)
    share = rows.groupby("figure").happened.mean()
    assert share["disagrees"] <= 0.002
    assert share["interval covers"] >= 0.92 and share["interval warns"] < 0.5
    assert share["advice holds"] >= 0.9 and share["advice warns"] < 1
    planted = rows[rows.figure.str.endswith("caught")]
    assert planted.figure.nunique() == 4 and planted.happened.mean() >= 0.95
    # One kind has too few cases here to show a share of 95%, but enough to rule it out.
    for _, caught in planted.groupby("figure").happened:
        assert binomtest(caught.sum(), len(caught), 0.95, "less").pvalue > 0.05
    assert len(table(rows).splitlines()) == 2 + len(share)


def test_faults_in_the_code_of_a_model_with_no_exact_answer_are_caught(tmp_path):
    rows = outcomes(["pendulum"], [1], tmp_path, [planted_in_code])
    share = rows.groupby("figure").happened.mean()
    assert share.to_dict() == {
        "code alarm": 0,
        "weight caught": 1,
        "parameter caught": 1,
        "late input caught": 1,
    }
