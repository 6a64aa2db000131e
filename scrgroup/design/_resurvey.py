"""The power to find a decline when the same layout meets the same groups again.

Under `D ~ session` the ratio of the densities is that of the numbers seen. Groups are a Poisson
process, so the variance of its log follows from the pairs of animals within one.
"""

import math

from scrgroup.design._forecast import Forecast
from scrgroup.design._precision import both_seen


def ratio_variance(forecast: Forecast, left: float, staying: float, survival: float) -> float:
    """Every group loses members, until a share is ``left``.

    Apart from that loss, a group has a chance of ``staying`` and a member one of ``survival``.
    New groups and recruits make up the rest. Recruits join any group alike, unless all live alone.
    """
    survey, tabulated = forecast.survey, forecast.survey.tabulated
    seen, aggregation = tabulated.expected_seen, survey.aggregation
    mates, joined = aggregation.groupmates, aggregation.mean_size * bool(aggregation.groupmates)
    # Given that one animal is seen, the chance that another with its centre is, then or later.
    together = both_seen(survey) / seen
    later = float((tabulated.weights * tabulated.seen**2).sum()) / seen
    mates_later = left * (survival**2 * mates + (1 - survival**2) * joined)
    successors = staying * (survival * (1 + mates) + (1 - survival) * joined)
    first, second = 1 + mates * together, (1 + mates_later * together) / left
    return max(first + second - 2 * successors * later, 0) / seen


def resurvey_power(
    forecast: Forecast, decline: float, alpha: float, staying: float, survival: float
) -> float:
    """Of a two-sided test whose variance is estimated from the groups seen."""
    from scipy.special import ndtr, stdtrit

    if forecast.rse() == math.inf:
        return 0.0
    # With few groups the log varies more, and those seen unequally tell less of the variance.
    groups = max(forecast.groups, 1)
    df = max(groups / 2 - 1, 1)
    quantile = stdtrit(df, 1 - alpha / 2)
    sd = math.sqrt(ratio_variance(forecast, 1 - decline, staying, survival)) * (1 + 1 / groups)
    # The normal approximation to a noncentral t.
    return float(ndtr((-math.log1p(-decline) / sd - quantile) / (1 + quantile**2 / 2 / df) ** 0.5))
