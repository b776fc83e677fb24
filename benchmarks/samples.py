"""Frequency spectra: their targets, and moments and dadi beside them where they are installed."""

import importlib.util
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import markovpu as mpu
from benchmarks.measure import Row, measure, target_row

#: The African history of Tennessen et al. (2012), in diploid individuals and generations.
ANCESTRAL, EXPANDED, PRESENT, EXPANSION, GROWTH = 7310, 14474, 432125, 5920, 205
#: The sample of the comparison, and the ancestral size times the heterozygote's selection.
SAMPLE, STRENGTHS = 100, (0, -1, -10, -50, -100, -1000)
#: Entries below this share of the largest are not compared.
LEAST_SHARE = 1e-3


def african_history(s: float) -> Any:
    growing = EXPANDED * (PRESENT / EXPANDED) ** (np.arange(1, GROWTH + 1) / GROWTH)
    sizes = [(ANCESTRAL, 1), (EXPANDED, EXPANSION - GROWTH), *((size, 1) for size in growing)]
    return mpu.History([(mpu.WrightFisher(round(2 * N), s=s, h=0.5), t) for N, t in sizes])


def _two_epochs() -> Any:
    return mpu.History([(mpu.WrightFisher(N, s=-0.005), t) for N, t in ((2000, 1), (20000, 100))])


#: The model, the sample and the most time in units of B.
CASES = {
    "equilibrium spectrum, N = 1e9, n = 1000": (
        lambda: mpu.PartialUpdate(1e9, rho=0.5, s=-0.001),
        1000,
        1 / 3,
    ),
    "spectrum after tenfold growth, n = 100": (_two_epochs, 100, 1 / 10),
    "spectrum under the African history, n = 1000": (lambda: african_history(-0.0136), 1000, 2),
}


def spectrum(case: str) -> Any:
    build, n, _ = CASES[case]
    return lambda: float(mpu.Chain(build()).frequency_spectrum(n)[1])


def ours(Ns: float) -> Any:
    return lambda: (
        mpu.Chain(african_history(2 * Ns / ANCESTRAL))
        .frequency_spectrum(SAMPLE, mu=1 / (4 * ANCESTRAL))
        .tolist()
    )


def _scaled_epochs() -> list[tuple[Any, float]]:
    """Return each epoch's relative size and length, in units of twice the ancestral size."""
    span, ratio = GROWTH / (2 * ANCESTRAL), EXPANDED / ANCESTRAL
    return [
        (lambda t: ratio, (EXPANSION - GROWTH) / (2 * ANCESTRAL)),
        (lambda t: ratio * (PRESENT / EXPANDED) ** (t / span), span),
    ]


def moments(Ns: float) -> Any:
    """Return the job for moments with its defaults. Its fitnesses are 1, 1 + 2hs and 1 + 2s."""
    import moments as peer

    warnings.simplefilter("ignore")

    def job() -> list[float]:
        fs = peer.Spectrum(peer.LinearSystem_1D.steady_state_1D(SAMPLE, gamma=2 * Ns))
        for size, length in _scaled_epochs():
            fs.integrate(lambda t, size=size: [size(t)], length, gamma=2 * Ns)
        return fs.data.tolist()

    return job


def dadi(Ns: float) -> Any:
    """Return the job for dadi, extrapolated from the three grids that its manual suggests."""
    import dadi as peer

    warnings.simplefilter("ignore")

    def on_grid(parameters: Any, sample: Any, points: int) -> Any:
        grid = peer.Numerics.default_grid(points)
        density = peer.PhiManip.phi_1D(grid, gamma=2 * Ns)
        for size, length in _scaled_epochs():
            density = peer.Integration.one_pop(density, grid, length, size, gamma=2 * Ns)
        return peer.Spectrum.from_phi(density, sample, (grid,))

    extrapolated = peer.Numerics.make_extrap_func(on_grid)
    return lambda: extrapolated((), (SAMPLE,), [SAMPLE + k for k in (10, 20, 30)]).data.tolist()


def rows(B: float) -> Iterator[Row]:
    """Yield a row for each target."""
    for case, (_, _, most) in CASES.items():
        found = measure("samples.spectrum", case)
        yield target_row(case, found, found.seconds / B, "B", most, 500)


def peer_rows() -> Iterator[Row]:
    """Yield the time of each installed peer, and its largest relative difference from markovpu."""
    peers = [name for name in ("moments", "dadi") if importlib.util.find_spec(name)]
    for Ns in STRENGTHS if peers else ():
        exact = measure("samples.ours", Ns)
        row: Row = {"Ns": Ns, "markovpu seconds": exact.seconds}
        wanted = np.array(exact.result)
        compared = wanted > LEAST_SHARE * wanted.max()
        for name in peers:
            found = measure(f"samples.{name}", Ns)
            error = np.abs(np.array(found.result)[compared] / wanted[compared] - 1).max()
            row |= {f"{name} seconds": found.seconds, f"{name} error": float(error)}
        yield row
