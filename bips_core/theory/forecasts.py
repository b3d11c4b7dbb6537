"""The exact forecast: the exact filter at times after the last row, when nothing more is observed."""

from typing import Any

import numpy as np

from bips_core.derivation.optional import with_derived
from bips_core.engine.observations import observation_columns
from bips_core.errors import NoExactAnswer
from bips_core.exact.answers import Answer
from bips_core.exact.discrete.kalman import KalmanFilter
from bips_core.exact.discrete.problem import Problem
from bips_core.exact.normal_laws import normal_estimates
from bips_core.interface.binding import bound, from_t0
from bips_core.interface.future import elapsed_times, future_of
from bips_core.interface.model import hook
from bips_core.interface.record import ContinuousRecord, Record
from bips_core.numerics.arrays import Array
from bips_core.settings import Output
from bips_core.theory.from_t0 import discrete_answers


@np.errstate(all="ignore")
def with_forecast(answer: Answer, model: Any, record: Record, output: Output) -> Answer:
    """Add to the exact filter's answer the forecast that `output` asks for, or why there is none."""
    if not output.forecast:
        return answer
    asked = Output((), cdf=output.cdf, quantiles=output.quantiles)
    try:
        if isinstance(record, ContinuousRecord):
            from bips_core.exact.continuous import ContinuousAnswers  # which is slow to import

            asked = asked.replace(times=tuple(elapsed_times(record, output.forecast, None).tolist()))
            found, arrays = ContinuousAnswers(with_derived(model, record), record, asked).exact().arrays, {}
        else:
            future = future_of(record, output.forecast)
            model, asked = bound(model, future.record), asked.replace(times=tuple(future.steps.tolist()))
            found = discrete_answers(with_derived(model, future.record), future.record, asked).exact().arrays
            arrays = _linear_observations(model, future.record, asked)
    except NoExactAnswer as refusal:
        return Answer(answer.arrays, f"{answer.method}; no forecast: {refusal}")
    arrays |= {"exact_forecast": found["exact"], "exact_forecast_error": found["exact_error"]}
    return Answer(answer.arrays | arrays, answer.method)


def _linear_observations(model: Any, record: Record, output: Output) -> dict[str, Array]:
    """Those of the built-in linear models are normal. Nothing is known of the law of a user's `observe`."""
    if record.moves_first:
        (model, record), output = from_t0(model, record), output.replace(times=tuple(np.add(output.times, 1)))
    observe = hook(model, "observe")
    if not (hook(model, "linear_form") and observe and observe.__module__.startswith("bips_core.")):
        return {}
    kalman = KalmanFilter(Problem(model, record, output, model))
    H, R, laws = model.linear_form().H, model.linear_form().R, [law for law, _ in kalman.recorded]
    means = np.array([H @ law.mean for law in laws])
    variances = np.array([(H @ law.covariance @ H.T + R).diagonal() for law in laws])
    columns = observation_columns(output, record.columns)
    return {"exact_forecast_observations": normal_estimates(columns, means, variances)}
