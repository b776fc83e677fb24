"""The speed of likelihoods, fits and scans, and the calibration of intervals and p-values."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import markovpu as mpu
from benchmarks.measure import Measured, Row, measure, run, target_row
from markovpu import Chain, fit, read_counts  # loaded here, so that imports are not timed

HORSES = Path(__file__).parents[1] / "examples" / "horses.csv"
#: The scan's population, and the times and size of its samples.
SCAN_N, SCAN_TIMES, SAMPLE = 20_000, range(0, 80, 10), 100
#: The same for the calibration, where genetic drift is about as strong as sampling noise.
CALIBRATION_N, CALIBRATION_TIMES = 1000, range(0, 60, 10)


def simulated(model: Any, loci: int, generations: Sequence[int], n: int, seed: int) -> Any:
    """Return samples of n from `simulate`, for loci that start at frequencies from 0.1 to 0.9."""
    rng = np.random.default_rng(seed)
    steps = np.rint(np.array(generations) * model.generation_time).astype(int)
    starts = np.bincount(rng.integers(1, 10, loci), minlength=10)
    counts = []
    for tenths in np.flatnonzero(starts):
        options = {"runs": starts[tenths], "max_steps": steps[-1], "trajectories": True}
        for path in mpu.simulate(model, x=tenths / 10, seed=rng, **options).trajectories:
            counts.append(path[np.minimum(steps, len(path) - 1)])  # a run ends at 0 or N
    k = rng.binomial(n, rng.permutation(counts) / model.N)
    return mpu.TimeSeries(list(generations), k[:, None], n)


def write_scan(path: Path, loci: int) -> None:
    """Write a wide table, in which one locus in ten is under selection."""
    selected = [-0.03, -0.01, 0.01, 0.03, 0.05]
    shares = {0.0: loci * 9 // 10} | dict.fromkeys(selected, loci // 50)
    k = np.concatenate(
        [
            simulated(mpu.WrightFisher(SCAN_N, s=s), count, SCAN_TIMES, SAMPLE, seed).k[:, 0]
            for seed, (s, count) in enumerate(shares.items())
        ]
    )
    k = np.random.default_rng(0).permutation(k)
    cells = np.stack([k, np.full_like(k, SAMPLE)], axis=2).reshape(len(k), -1)
    header = "\t".join(["ID", *(f"d{j}\tn{j}" for j in range(1, len(SCAN_TIMES) + 1))])
    np.savetxt(path, np.c_[np.arange(len(k)), cells], "%d", "\t", header=header, comments="")


def scan(loci: int) -> Measured:
    """Measure the whole command on a file of so many loci."""
    with tempfile.TemporaryDirectory() as folder:
        write_scan(counts := Path(folder, "counts.txt"), loci)
        flags = ["-N", str(SCAN_N), "--rho", "1", "--times", ",".join(map(str, SCAN_TIMES))]
        out = ["--out", str(Path(folder, "scan.csv"))]
        return run([sys.executable, "-m", "markovpu", "fit", str(counts), *flags, *out])


def _likelihood() -> float:
    chain = Chain(mpu.WrightFisher(5000, w=(1, 1.012, 1.002), u=1e-6, v=1e-6))
    t, k, n = [780, 2660, 2840, 3180, 3300], [1, 15, 12, 15, 18], [22, 20, 20, 36, 38]
    return float(chain.log_likelihood(t, k, n, i=1))


def _interval() -> float:
    series = read_counts(HORSES, years_per_generation=5)
    return float(fit(mpu.WrightFisher(5000), series["MC1R"])[0]["s"])


def horse(job: str) -> Any:
    return {"likelihood": _likelihood, "interval": _interval}[job]


def variant_weeks() -> Any:
    """Return sixteen weekly samples of 10,000 from a variant that sweeps, with extra noise."""
    rng, weeks = np.random.default_rng(0), np.arange(16)
    odds = np.exp(-8 + 0.88 * weeks + rng.normal(0, 0.15, 16))
    return mpu.TimeSeries(weeks, rng.binomial(10**4, odds / (1 + odds)), 10**4)


def _barcodes() -> Any:
    rng, N, reads = np.random.default_rng(0), 10**7, []
    s, counts = rng.uniform(-0.03, 0.05, 1000), rng.integers(300, 3000, 1000)
    for _ in range(33):
        reads.append(rng.binomial(10**6, counts / N))
        counts = rng.binomial(N, counts * (1 + s) / (N + s * counts))
    return mpu.TimeSeries(range(0, 33, 8), np.transpose(reads[::8])[:, None], 10**6)


def strong(job: str) -> Any:
    """Return a likelihood or a fit for large samples, or for a long series."""
    kind, number = job.split()
    if kind == "likelihood":
        weeks, model = variant_weeks(), mpu.WrightFisher(10**5, s=float(number))
        return lambda: Chain(model).log_likelihood(weeks.t, weeks.k[0, 0], weeks.n[0, 0])
    if kind == "times":
        model = mpu.WrightFisher(10**5)
        series = simulated(model, 1, range(int(number)), SAMPLE, 0)
    else:
        model = mpu.WrightFisher(int(float(number)))
        series = variant_weeks() if kind == "weeks" else _barcodes()
    return lambda: fit(model, series)[0]["s"]


def _strong_rows(B: float) -> Iterator[Row]:
    for case, job, most, megabytes in (
        (
            "one likelihood of 16 weeks of a variant, N = 1e5, s = 1.417",
            "likelihood 1.417",
            0.05,
            None,
        ),
        ("the same at s = 0", "likelihood 0", 0.05, None),
        ("their fit, with interval and test", "weeks 1e5", 1, None),
        ("the same at N = 1e7", "weeks 1e7", 5, None),
        ("1,000 barcodes of 30 to 300 reads in 1e6, five times, N = 1e7", "barcodes 1e7", 20, 500),
    ):
        found = measure("inference.strong", job)
        yield target_row(case, found, found.seconds / B, "B", most, megabytes)
    short, long = (measure("inference.strong", f"times {count}") for count in (300, 3000))
    yield target_row("a fit to 3,000 time points", long, long.seconds / short.seconds, "300", 11)


def rows(B: float, loci: int = 10_000) -> Iterator[Row]:
    """Yield a row for each speed target, given the seconds of the baseline."""
    for case, job, most in (
        ("one horse likelihood, from a new model", "likelihood", 1 / 15),
        ("s with its interval for one horse locus", "interval", 2),
    ):
        found = measure("inference.horse", job)
        yield target_row(case, found, found.seconds / B, "B", most)
    yield from _strong_rows(B)
    small = scan(loci)
    case = f"a scan of {loci:,} loci, eight samples of 100, N = 20,000"
    yield target_row(case, small, small.seconds / B, "B", 20, 500)
    large = scan(10 * loci)
    yield target_row(
        f"{10 * loci:,} loci", large, large.seconds / small.seconds, "that scan", 11, 500
    )


def calibration(series: int = 1000) -> Iterator[Row]:
    """Yield how often intervals cover the true s, and how often the test rejects no selection.

    Data from rho = 0.1 are fitted under their own model, and then as Wright-Fisher.
    """
    for seed, (rho, s) in enumerate([(1, 0.0), (1, 0.02), (0.1, 0.0), (0.1, 0.02), (0.1, 0.1)]):
        model = mpu.PartialUpdate(CALIBRATION_N, rho=rho, s=s)
        data = simulated(model, series, CALIBRATION_TIMES, SAMPLE, seed)
        for assumed in dict.fromkeys([rho, 1]):
            fits = fit(mpu.PartialUpdate(CALIBRATION_N, rho=assumed), data)
            varied = fits["status"] != "no variation"
            covered = 1 - float(np.mean(((fits["s_lower"] > s) | (fits["s_upper"] < s))[varied]))
            yield {
                "rho": rho,
                "fitted as rho": assumed,
                "s": s,
                "mean estimate": float(np.nanmean(fits["s"])),
                "its standard error": float(np.nanstd(fits["s"]) / np.sqrt(series)),
                "covered": covered,
                "p < 0.05": float(np.mean(fits["p_value"][varied] < 0.05)),
                "met": None if rho != assumed else "yes" if 0.93 <= covered <= 0.97 else "NO",
            }
