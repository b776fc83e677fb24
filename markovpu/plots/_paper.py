"""The paper's figures. Parameters that its text does not give are chosen here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from markovpu._files import notation
from markovpu._inputs.questions import Origin, When
from markovpu._parameters.models import describe
from markovpu.models import FluctuatingLifetimes, FluctuatingUpdate, Model, PartialUpdate
from markovpu.plots._curves import Curve, coalescence_times, effective_sizes, from_starts
from markovpu.plots._drawing import BLACK, BLUE, VERMILION
from markovpu.plots._labels import setting
from markovpu.plots._sheet import Sheet
from markovpu.plots._times import over_time
from markovpu.simulation import simulate

#: None stands for 1/N.
_FRACTIONS = (None, 0.25, 0.5, 0.75, 1)
_ONE_PANEL = (5.2, 3.9)
#: The end of viridis is too pale to see on white.
_LIGHTEST = 0.8
#: Figure 2 simulates where the two formulas are furthest apart, and fixation is quickest. With so
#: many runs they are two standard errors apart at each point.
_SIMULATED, _RUNS = (0.008, 0.009, 0.01), 120_000
_ERROR_BARS: dict[str, Any] = {"color": BLUE, "fmt": "o", "markersize": 3.5, "capsize": 2.5}
_LEGEND: dict[str, Any] = {"fontsize": "small", "frameon": False}


def shades(count: int) -> list[Any]:
    """Return colours from dark to light, for curves that have an order."""
    return list(colormaps["viridis"](np.linspace(0, _LIGHTEST, count)))


def fractions() -> Iterator[tuple[float | None, str, Any]]:
    """Yield the paper's five updated fractions, each with its label and colour."""
    labels = [r"$\rho = 1/N$ (Moran)", *(setting("rho", rho) for rho in _FRACTIONS[1:] if rho)]
    labels[-1] += " (Wright-Fisher)"
    return zip(_FRACTIONS, labels, shades(len(labels)), strict=True)


def model_with(N: int, rho: float | None, s: float = 0) -> PartialUpdate:
    """Return the model for one of `fractions`."""
    return PartialUpdate(N, 1, s=s) if rho is None else PartialUpdate(N, rho=rho, s=s)


def _probabilities(models: list[Any], i: int = 1) -> Curve:
    return from_starts("fixation_probability", models, i, None)


def figure_2() -> Sheet:
    """Fixation probability of one mutant against s."""
    from scipy import stats

    N, values = 1000, [k / 2000 for k in range(21)]
    sheet = Sheet((8.4, 3.9), 1, 2, sharey=True)
    fixed, fluctuating = sheet.panels
    for rho, label, color in fractions():
        sheet.add(fixed, _probabilities([model_with(N, rho, s) for s in values]), label, color)

    uniform = [FluctuatingUpdate(N, "uniform", s=s) for s in values]
    aged = [FluctuatingLifetimes(N, stats.poisson(1.5, loc=1), s=s) for s in values]
    ageless = [model.renewal_limit() for model in aged]
    curves: list[tuple[list[Any], str, str, str]] = [
        (uniform, r"$\rho$ uniform on $[0, 1]$", BLACK, "--"),
        (ageless, "$T = 1 +$ Poisson(1.5), paper (no ages)", VERMILION, "-."),
        (aged, "$T = 1 +$ Poisson(1.5), corrected", BLUE, "-"),
    ]
    for models, label, color, dashes in curves:
        sheet.add(fluctuating, _probabilities(models), label, color, linestyle=dashes)
    _add_simulations(sheet, fluctuating, [model for model in aged if model.s in _SIMULATED])
    fixed.set(ylabel=r"Fixation probability $\phi_1$", ylim=(0, None))
    fluctuating.set_ylabel("")
    sheet.title(fixed, f"Fixed updated fraction, {setting('N', N)}")
    sheet.title(fluctuating, f"Fluctuating fraction or lifetime, {setting('N', N)}")
    return sheet


def _add_simulations(sheet: Sheet, ax: Axes, models: list[FluctuatingLifetimes]) -> None:
    """Add simulated points for lifetimes with ages, which make no Markov chain to solve."""
    found = [simulate(model, runs=_RUNS, seed=1).fixation_probability() for model in models]
    ax.errorbar(
        [float(model.s) for model in models],
        [estimate.value for estimate in found],
        [estimate.stderr for estimate in found],
        label="the same, simulated (\N{PLUS-MINUS SIGN} standard error)",
        **_ERROR_BARS,
    )
    handles, labels = ax.get_legend_handles_labels()
    order = [*range(len(labels) - 3), -1, -3, -2]  # before the two keys
    ax.legend([handles[k] for k in order], [labels[k] for k in order], **_LEGEND)
    for model, estimate in zip(models, found, strict=True):
        sheet.annotate(ax, describe(model), simulated=estimate.value, stderr=estimate.stderr)


def figure_3() -> Sheet:
    """The three mean times against the starting frequency."""
    N, values = 10**5, (1e-3, 1e-4, 1e-5)
    times = {
        "absorption_time": "Absorption time $t$",
        "fixation_time": "Fixation time $t^*$",
        "extinction_time": "Extinction time $t^{**}$",
    }
    sheet = Sheet((9, 8), len(times), len(values), sharex=True, sharey="col")
    cases = [(quantity, s) for quantity in times for s in values]
    for ax, (quantity, s) in zip(sheet.panels, cases, strict=True):
        for rho, label, color in fractions():
            curve = from_starts(quantity, model_with(N, rho, s), None, None, unit="generations")
            sheet.add(
                ax, curve, label, color, most_markers=11, mark_peak=quantity == "absorption_time"
            )
        sheet.title(ax, f"{setting('N', N)}, {setting('s', s)}")
        ax.set_ylabel(f"{times[quantity]} (generations)" if s == values[0] else "")
        if quantity != "extinction_time":
            ax.set_xlabel("")
    sheet.share_legend()
    return sheet


def figure_4() -> Sheet:
    """Approach to the steady state, without selection."""
    N, generations = 1000, 1.2 * np.arange(51) ** 2  # closer early on, where the fall is steep
    sheet = Sheet(_ONE_PANEL)
    (ax,) = sheet.panels
    for rho, label, color in fractions():
        model = model_with(N, rho)
        steps = np.round(generations * model.generation_time)
        curve = over_time("convergence", model, When(steps), Origin(), "generations")
        sheet.add(ax, curve, label, color)
    sheet.title(ax, f"One neutral mutant, {setting('N', N)}")
    return sheet


def _bridge(N: int, s: float = 0) -> list[Model]:
    """Return about 21 models, from Moran to Wright-Fisher."""
    return [PartialUpdate(N, M, s=s) for M in np.unique(np.linspace(0, N, 21).round().clip(1))]


def figure_s1() -> Sheet:
    """Fixation probability of one mutant against rho."""
    N, values = 100, (0.001, 0.01, 0.025, 0.05, 0.1)
    sheet = Sheet((6.2, 3.9))
    (ax,) = sheet.panels
    for s, color in zip(values, shades(len(values)), strict=True):
        sheet.add(ax, _probabilities(_bridge(N, s)), setting("s", s), color)
    ax.set(ylabel=r"Fixation probability $\phi_1$", ylim=(0, None))
    sheet.title(ax, f"One mutant, {setting('N', N)}")
    sheet.share_legend()
    return sheet


def figure_s2() -> Sheet:
    """Fixation probability against rho, from several starting frequencies."""
    N, s, starts = 100, 0.05, (1, 5, 10, 25, 50)
    sheet = Sheet((6.2, 3.9))
    (ax,) = sheet.panels
    for i, color in zip(starts, shades(len(starts)), strict=True):
        sheet.add(ax, _probabilities(_bridge(N, s), i), setting("x", i / N), color)
    ax.set(ylabel=r"Fixation probability $\phi(x)$", ylim=(0, 1.03))
    sheet.title(ax, f"{setting('N', N)}, {setting('s', s)}")
    sheet.share_legend()
    return sheet


def _with_values(curve: Curve, exact: Any, approximation: Any, **cells: Any) -> Curve:
    rows = [
        row
        | cells
        | {"exact": a, "approximation": b}
        | {"relative_error": notation.relative_error(b, a)}
        for row, a, b in zip(curve.rows, exact.tolist(), approximation.tolist(), strict=True)
    ]
    return replace(curve, rows=rows)


def figure_s3() -> Sheet:
    """Time to the common ancestor of the whole population against N."""
    sheet = Sheet(_ONE_PANEL)
    (ax,) = sheet.panels
    for rho, label, color in fractions():
        models = [model_with(N, rho) for N in range(4, 101, 4)]
        curve = coalescence_times(models, None, "N", "generations")
        if rho is None:  # the paper draws the Moran model's exact N - 1
            curve = _with_values(curve, curve.column("exact"), curve.column("N") - 1)
            label += ", line: $N - 1$"
        sheet.add(ax, curve, label, color)
    ax.set(ylabel=r"$T_\mathrm{MRCA}$ (generations)", xlim=(0, None), ylim=(0, None))
    sheet.title(ax, "Common ancestor of all $N$")
    return sheet


def figure_s4() -> Sheet:
    """Effective size over N against rho."""
    sheet = Sheet(_ONE_PANEL)
    (ax,) = sheet.panels
    limit = r"large-$N$ limit, $1/(2 - \rho)$"
    for N, line in ((1000, "-"), (10, "none")):  # the limit is the same for both
        curve = effective_sizes(_bridge(N))
        shares = (curve.column(name) / N for name in ("exact", "approximation"))
        curve = _with_values(curve, *shares, unit="N")
        sheet.add(ax, curve, setting("N", N), linestyle=line, approximation=limit)
    ax.set_ylabel("Relative effective size $N_e/N$")
    sheet.title(ax, "Eigenvalue effective size, without selection")
    return sheet
