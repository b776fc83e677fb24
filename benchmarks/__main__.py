"""Run the benchmarks, and write their tables and plot. Nothing else should run meanwhile."""

import argparse
import compileall
import itertools
import os
import platform
import shutil
from pathlib import Path

import numpy
import scipy

import markovpu
from benchmarks import (
    agreement,
    by_count,
    curves,
    histories,
    inference,
    matrices,
    report,
    samples,
    scaling,
    solver_cases,
    survey,
    targets,
)
from benchmarks.measure import measure

#: Each part of the suite, as a function of the options and the seconds of the baseline.
PARTS = {
    "targets": lambda args, B: targets.rows(B),
    "curves": lambda args, B: curves.rows(B),
    "counts": lambda args, B: by_count.rows(B),
    "histories": lambda args, B: itertools.chain(histories.rows(B), samples.rows(B)),
    "inference": lambda args, B: inference.rows(B),
    "matrices": lambda args, B: matrices.rows(),
    "solvers": lambda args, B: solver_cases.rows(B),
    "survey": lambda args, B: survey.rows(B),
    "calibration": lambda args, B: inference.calibration(),
    "peers": lambda args, B: samples.peer_rows(),
    "scaling": lambda args, B: scaling.rows(args.wfes, args.largest),
    "agreement": lambda args, B: agreement.rows(args.samples),
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), metavar="DIR")
    parser.add_argument("--wfes", metavar="PATH", help="a wfes_single program (WFES3) to time too")
    parser.add_argument("--only", choices=PARTS, nargs="+", help="run just these parts")
    parser.add_argument("--largest", type=float, default=1e12, metavar="N", help="for scaling")
    parser.add_argument("--samples", type=int, default=60, help="models in the agreement sample")
    args = parser.parse_args()
    if args.wfes and not shutil.which(args.wfes):
        parser.error(f"--wfes {args.wfes} is not a program; give the path of wfes_single")
    args.out.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(Path(markovpu.__file__).parent, quiet=1)  # as pip does on installing
    libraries = ", ".join(f"{x.__name__} {x.__version__}" for x in (markovpu, numpy, scipy))
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    B = measure("baseline").seconds
    text = f"{machine}, {libraries}\n\nB = {B:.3g} s\n"
    print(text, flush=True)
    found: dict[str, report.Rows] = {}
    for part in args.only or PARTS:
        for row in PARTS[part](args, B):
            found.setdefault(part, []).append(row)
            print("  ".join(map(report.cell, row.values())), flush=True)
        text += f"\n## {part}\n\n{report.table(found.get(part, []))}"
        (args.out / "results.md").write_text(text)
    if "scaling" in found:
        report.plot(found["scaling"], args.out / "scaling.png")
    print(f"Results are in {args.out}")
    missed = any(row.get("met") == "NO" for rows in found.values() for row in rows)
    return int(missed or any(not row["difference"] < 1e-9 for row in found.get("agreement", [])))


if __name__ == "__main__":
    raise SystemExit(main())
