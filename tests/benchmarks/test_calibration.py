"""A quick part of the gallery meets the limits of docs/calibration.md."""

from benchmarks.calibration.__main__ import outcomes, table


def test_verdicts_intervals_and_advice_are_calibrated(tmp_path):
    rows = outcomes(["outlier-recent", "outlier-old", "mirror"], [1], tmp_path)
    share = rows.groupby("figure").happened.mean()
    assert share["disagrees"] <= 0.002
    assert share["interval covers"] >= 0.92 and share["interval warns"] < 0.5
    assert share["advice holds"] >= 0.9 and share["advice warns"] < 1
    assert (share[["bias caught", "variance caught", "law caught", "constant caught"]] >= 0.95).all()
    assert len(table(rows).splitlines()) == 2 + len(share)
