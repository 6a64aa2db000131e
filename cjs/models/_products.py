"""Where survival and detection in an interval are confounded, their product may still be known."""

import math
from collections.abc import Iterator, Sequence

from cjs.models._likelihood import Likelihood, Quantity
from scrgroup.inference import Variance, from_link


def products(
    likelihood: Likelihood, variance: Variance, quantities: Sequence[Quantity]
) -> Iterator[Quantity]:
    data = likelihood.data
    survival, *others = likelihood.parameters
    lost = [q for q in quantities if q.confounded and "time" in q.at and others]
    live = data.kind == "live"
    for first in (q for q in lost if q.parameter == survival):
        step = data.occasions.index(first.at["time"])
        where = {**first.at, "time": data.occasions[step + live]}
        for second in (q for q in lost if q.parameter == others[0]):
            if any(where.get(name, level) != level for name, level in second.at.items()):
                continue
            rate, chance = from_link(first.value, "logit"), from_link(second.value, "logit")
            whole, slope = rate ** data.intervals[step], data.intervals[step] * (1 - rate)
            product = (whole if live else 1 - whole) * chance
            if not 1e-6 < product < 1 - 1e-6:
                continue
            slope *= 1 if live else -whole / (1 - whole)
            gradient = (slope * first.gradient + (1 - chance) * second.gradient) / (1 - product)
            if not math.isnan(variance.se(gradient)):
                name, value = "phi*p" if live else "(1-S)*r", math.log(product / (1 - product))
                yield Quantity(name, {**second.at, **first.at}, value, gradient, linear=False)
