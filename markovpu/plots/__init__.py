"""Pictures of exact answers over their approximations. They need the extra ``plot``.

Each function draws on `ax`, or else on a new pyplot figure, and returns the axes. Markers are exact
values and lines are approximations. Call again with the same `ax` to add a curve.
"""

from markovpu._core.extras import import_extra as _import_extra

_import_extra("matplotlib", "plot", "plotting")

from markovpu.plots._by_parameter import (  # noqa: E402
    absorption_time,
    effective_size,
    extinction_time,
    fixation_probability,
    fixation_time,
    tmrca,
)
from markovpu.plots._error_map import diffusion_error  # noqa: E402
from markovpu.plots._figures import FIGURES, figure  # noqa: E402
from markovpu.plots._frequencies import mean_frequency, trajectories  # noqa: E402
from markovpu.plots._in_time import (  # noqa: E402
    convergence,
    distribution,
    fixation_cdf,
    heterozygosity,
    stationary_distribution,
)
from markovpu.plots._inference import (  # noqa: E402
    fitted_frequency,
    genome_scan,
    profile_likelihood,
)
from markovpu.plots._populations import frequency_spectrum, history  # noqa: E402
from markovpu.plots._sweep import sweep  # noqa: E402

__all__ = [
    "FIGURES",
    "absorption_time",
    "convergence",
    "diffusion_error",
    "distribution",
    "effective_size",
    "extinction_time",
    "figure",
    "fitted_frequency",
    "fixation_cdf",
    "fixation_probability",
    "fixation_time",
    "frequency_spectrum",
    "genome_scan",
    "heterozygosity",
    "history",
    "mean_frequency",
    "profile_likelihood",
    "stationary_distribution",
    "sweep",
    "tmrca",
    "trajectories",
]
