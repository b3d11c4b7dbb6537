"""A stand-in for the exact filter: independent runs at a much larger N, by the best filter that serves.

This finds the values, and the figures that show a collapse. Analysis judges those as it judges a cell's.
"""

from bips_core.exact.answers import Answer
from bips_core.exact.reference.meshes import on_mesh
from bips_core.exact.reference.mutations import by_best_mutation
from bips_core.exact.reference.runs import ReferenceProblem
from bips_core.interface.model import Signal
from bips_core.interface.record import Record
from bips_core.settings import Output, Settings


def reference_runs(
    model: Signal, record: Record, settings: Settings, output: Output, seed: int, key: object, replicas: int
) -> Answer:
    """`settings` hold the method, N and M. The mutation and the scheme are chosen here."""
    asked = Output(output.times, output.measure, cdf=output.cdf, quantiles=output.quantiles)
    problem = ReferenceProblem(model, record, asked, seed, key, replicas)
    if settings.method == "discrete":
        arrays, how = by_best_mutation(problem, settings)
    elif settings.M:
        arrays, how = on_mesh(problem, settings)
    else:
        runs = problem.run(settings, output.times).finished()
        arrays, how = runs.means() | runs.diagnostics(), ""
    return Answer(arrays, f"the mean of {replicas} independent runs at N = {settings.N}{how}")
