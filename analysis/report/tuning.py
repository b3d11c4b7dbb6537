"""What `bips tune` prints."""

import pandas as pd
from rich.console import Console
from rich.text import Text

from analysis.report.sheets import advice_sheet
from analysis.report.terminal import print_sheet
from analysis.text import describe, duration, measurement


def print_tuning(table: pd.DataFrame, target: str, console: Console) -> None:
    print_sheet(advice_sheet(table, target), console)
    console.print()
    if table["extrapolated"].any():
        console.print(Text("* Extrapolated."))
    console.print(Text(f"Tuning took {duration(table.attrs['cpu_seconds'])} of CPU time."))
    for row in table[table["confirmed"]].to_dict("records"):
        setting = describe({dim: row[dim] for dim in (*table.attrs["settings"], "N")})
        value, span = measurement(row["measured"], row["low"], row["high"])
        console.print(Text(f"Confirmed: {setting} gives {value}" + f" ({span})" * bool(span), "bold"))
    if not table["confirmed"].any():
        console.print(Text("No setting was confirmed; the notes say why.", "bold"))
