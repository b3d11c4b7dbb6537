"""The reference: independent runs at a much larger N, whose mean replaces an exact filter that is unknown.

It stores that mean, and diagnostics of weight collapse, which `analysis` tests as it does a cell's.
"""

from bips_core.exact.answers import Answer
from bips_core.exact.reference.meshes import between_rows, on_mesh
from bips_core.exact.reference.mutations import by_best_mutation
from bips_core.exact.reference.runs import ReferenceProblem
from bips_core.interface.model import Signal, is_seen_at_rows
from bips_core.interface.record import Record
from bips_core.settings import Output, Settings


def reference_runs(
    model: Signal, record: Record, settings: Settings, output: Output, seed: int, key: object, replicas: int
) -> Answer:
    """`settings` hold the method, N and M. The mutation and the scheme are chosen here."""
    asked = Output(output.times, output.measure, cdf=output.cdf, quantiles=output.quantiles)
    problem = ReferenceProblem(model, record, asked, seed, key, replicas)
    if is_seen_at_rows(model):
        arrays, how = between_rows(problem, settings)
    elif settings.method == "discrete":
        arrays, how = by_best_mutation(problem, settings)
    elif settings.M:
        arrays, how = on_mesh(problem, settings)
    else:
        runs = problem.run(settings, output.times).finished()
        arrays, how = runs.means() | runs.diagnostics(), ""
    return Answer(arrays, f"the mean of {replicas} independent runs at N = {settings.N}{how}")
