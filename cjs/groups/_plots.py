"""Figures of a group-fate model."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.special import expit

from cjs._basics import GREY
from scrgroup.plotting import panels, plain, shared_legend, style

if TYPE_CHECKING:
    from cjs.groups._result import GroupFateFit

_LOGIT_SCALE = ("beta0", "beta1", "beta", "sigma_time", "beta2")
_MOST_GROUPS = 11


def group_figures(fit: "GroupFateFit") -> dict[str, Figure]:
    figures = {"survival-by-loss": survival_by_loss(fit), "caterpillar": _caterpillar(fit)}
    if fit._draws:
        figures["traces"] = _traces(fit)
    if "group_present" in fit._draws:
        figures["sizes"] = _sizes(fit)
    return figures


def survival_by_loss(fit: "GroupFateFit") -> Figure:
    at_risk, _, lost = fit._flocks.known_outcomes()
    shares = np.linspace(0, 1, 51)
    curves = expit(fit._lines[:, :1] + fit._lines[:, 1:] * shares)
    low, lower, middle, upper, high = np.quantile(curves, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    figure, (panel,) = panels(
        1, 1, size=(6.4, 4), title="Survival after losses, at an average time"
    )
    panel.fill_between(
        shares, low, high, color=style(0)["color"], alpha=0.15, lw=0, label="95% interval"
    )
    panel.fill_between(
        shares, lower, upper, color=style(0)["color"], alpha=0.3, lw=0, label="50% interval"
    )
    panel.plot(shares, middle, color=style(0)["color"], label="median")
    met = lost[fit._flocks.profile_group][at_risk > 0]
    panel.plot(met, 0 * met + 0.02, "|", color=GREY, label="shares in the data")
    panel.set(xlabel="share of the group already dead", ylabel="survival", ylim=(0, 1))
    panel.xaxis.set_major_formatter(PercentFormatter(1))
    shared_legend(figure)
    return figure


def _caterpillar(fit: "GroupFateFit") -> Figure:
    kinds = {
        "survival, on the logit scale": _LOGIT_SCALE,
        "probability": ("p", "pent"),
        "animals": ("group_size",),
    }
    parts = {
        k: [r for r in fit.estimates if r.parameter in names][:60] for k, names in kinds.items()
    }
    parts = {kind: rows for kind, rows in parts.items() if rows}
    height = 1.2 + 0.24 * max(map(len, parts.values()))
    figure, axes = panels(len(parts), 3, size=(4.6, height), title="Estimates and 95% intervals")
    for panel, (kind, rows) in zip(axes, parts.items(), strict=True):
        value, lower, upper = np.array([(r.estimate, r.lower, r.upper) for r in rows]).T
        panel.hlines(range(len(rows)), lower, upper, color=style(0)["color"])
        panel.plot(value, range(len(rows)), ls="", ms=4, **style(0))
        panel.set_yticks(range(len(rows)), [plain(row.label) for row in rows])
        panel.set(xlabel=kind, ylim=(len(rows) - 0.5, -0.5))
    axes[0].axvline(0, color=GREY, ls="--", lw=1)
    return figure


def _traces(fit: "GroupFateFit") -> Figure:
    main = {name: found.values for name, found in fit._draws.items() if not found.axes}
    figure, axes = panels(len(main), 2, size=(5.5, 2.1), title="Traces")
    for panel, (name, values) in zip(axes, main.items(), strict=True):
        for chain, trace in enumerate(values):
            panel.plot(trace, lw=0.4, alpha=0.7, color=style(chain)["color"])
        facts = fit.estimate(name).extra
        panel.set_title(f"{name}: R-hat {facts['rhat']:.3f}, ESS {facts['ess']:,.0f}", fontsize=10)
        panel.set_xlabel("draw")
    return figure


def _sizes(fit: "GroupFateFit") -> Figure:
    flocks, present = fit._flocks, fit._draws["group_present"].values
    seen = flocks.totals(flocks.data.seen, flocks.group)
    series = [("all groups", present.sum(axis=2), seen.sum(axis=0))]
    series += [
        (name, present[:, :, g], seen[g]) for g, name in enumerate(flocks.names[:_MOST_GROUPS])
    ]
    title = "Animals present"
    if len(seen) > _MOST_GROUPS:
        title += f", with the first {_MOST_GROUPS} groups"
    figure, axes = panels(len(series), 4, size=(3.1, 2.3), title=title)
    for panel, (name, draws, caught) in zip(axes, series, strict=True):
        lower, middle, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=(0, 1))
        occasions = np.arange(1, len(middle) + 1)
        panel.fill_between(occasions, lower, upper, color=style(0)["color"], alpha=0.2, lw=0)
        panel.plot(occasions, middle, ms=3, label="median and 95% interval", **style(0))
        panel.plot(occasions, caught, ls="", ms=3, label="seen", **style(1))
        panel.set(title=plain(name), xlabel="occasion", ylim=(0, None))
    shared_legend(figure)
    return figure
