import pandas as pd

import analysis


def test_a_printed_table_begins_with_its_verdict(synthetic):
    table = analysis.rates(synthetic(laws=("a" * 70, "b"), replicas=30))
    with pd.option_context("display.max_columns", 4, "display.width", 80):
        lines = repr(table[table.statistic == "x"]).splitlines()
    assert lines[0].split()[0] == "verdict" and lines[1].split()[1] == table.verdict[0]
    assert "95% interval" in "".join(lines) and f"[1] {table.note[0]}" in lines
    html = table._repr_html_()
    assert html.index("verdict") < html.index("measured")


def test_it_is_a_dataframe_in_every_other_way(synthetic):
    table = analysis.clt(synthetic(replicas=30))
    repr(table)
    assert list(table.columns[:6]) == ["N", "law", "period", "statistic", "time", "measured"]
    assert repr(table[["N", "low"]]) == repr(pd.DataFrame(table)[["N", "low"]])
    assert "mine" in repr(table.assign(mine=range(len(table))))
