"""Run the benchmarks, and write their tables and plot. Nothing else should run meanwhile."""

import argparse
import os
import platform
import shutil
from importlib.metadata import version
from pathlib import Path

from benchmarks import agreement, report, scaling, targets

PARTS = ("targets", "scaling", "agreement")


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), metavar="DIR")
    parser.add_argument("--wfes", metavar="PATH", help="a wfes_single program (WFES3) to time too")
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--largest", type=float, default=1e9, metavar="N", help="for scaling")
    parser.add_argument("--samples", type=int, default=60, help="models in the agreement sample")
    args = parser.parse_args()
    if args.wfes and not shutil.which(args.wfes):
        parser.error(f"--wfes {args.wfes} is not a program; give the path of wfes_single")
    sources = {
        "targets": targets.rows(),
        "scaling": scaling.rows(args.wfes, args.largest),
        "agreement": agreement.rows(args.samples),
    }
    args.out.mkdir(parents=True, exist_ok=True)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("markovpu", "numpy", "scipy"))
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    text = f"{machine}, {libraries}\n"
    found: dict[str, report.Rows] = {}
    for part in [args.only] if args.only else PARTS:
        for row in sources[part]:
            found.setdefault(part, []).append(row)
            print("  ".join(map(report.cell, row.values())), flush=True)
        text += f"\n## {part}\n\n{report.table(found[part])}"
        (args.out / "results.md").write_text(text)
    if "scaling" in found:
        report.plot(found["scaling"], args.out / "scaling.png")
    print(f"Results are in {args.out}")
    missed = any(row.get("met") == "NO" for row in found.get("targets", []))
    return int(missed or any(not row["difference"] < 1e-9 for row in found.get("agreement", [])))


if __name__ == "__main__":
    raise SystemExit(main())
