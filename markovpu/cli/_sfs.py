"""``markovpu sfs``: the site frequency spectrum of a sample."""

from __future__ import annotations

import argparse

from markovpu._compare.answers import Asked
from markovpu._core.types import Floats
from markovpu._files.records import Record, Records, one_line
from markovpu._version import __version__
from markovpu.chain import Chain
from markovpu.cli import _flags, _output
from markovpu.cli._status import SUCCESS, tell, write, write_aside

DESCRIPTION = """\
Print the expected site frequency spectrum of a sample of n gene copies: the
number of sites at which k of them carry the derived allele. A constant model is
at equilibrium. A history starts from the equilibrium of its ancestral model.
With --one-site, print the distribution of k at a single site instead."""
EXAMPLES = """\
markovpu sfs -N 20000 --rho 1 -s -0.001 -n 20 --mu 0.01
markovpu sfs --demes human.yaml -s -0.01 --h 0.5 -n 200 --format fs > human.fs
markovpu sfs --epochs epochs.csv -n 100 --folded --format csv
markovpu sfs -N 20000 --rho 1 -s -0.01 -u 1e-7 -v 1e-7 -n 100 --one-site
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser)
    parser.add_argument(
        "-n", metavar="SIZE", required=True, help="size of the sample, in gene copies"
    )
    parser.add_argument(
        "--mu", help="mean new mutations in a newborn gene copy, over all sites (default: 1)"
    )
    parser.add_argument("--folded", action="store_true", help="count the minor allele")
    when = parser.add_mutually_exclusive_group()
    when.add_argument("-t", help="step at which the sample is drawn (default: the present)")
    when.add_argument("--generations", help="in place of -t: generations since time 0")
    site = parser.add_argument_group("one site")
    site.add_argument(
        "--one-site", action="store_true", help="print the probability of k mutants in the sample"
    )
    where = site.add_mutually_exclusive_group()
    where.add_argument("-i", help="number of mutants at time 0 (default: stationary distribution)")
    where.add_argument("-x", help="in place of -i: the allele frequency at time 0")
    site.add_argument("--replace", action="store_true", help="draw the sample with replacement")
    _flags.add_chain_flags(parser)
    _output.add_explain_flag(parser)
    parser.add_argument(
        "--format",
        choices=("table", "json", "csv", "fs"),
        default="table",
        help="fs is the format of moments and dadi; all but table keep every digit",
    )


def run(args: argparse.Namespace) -> int:
    """Print a row for each count in the sample."""
    own, others = ["mu", "folded"], ["i", "x", "replace"]
    if args.one_site:
        own, others = others, own
    for name in others:
        if getattr(args, name):
            verb = "leave out" if args.one_site else "add"
            raise ValueError(
                f"{'-' * (1 + (len(name) > 1))}{name} does not apply; {verb} --one-site"
            )
    model, options = _flags.model_from(args), _flags.chain_options(args)
    asked = {
        name: value if value is True else _flags.number_of(args, name)
        for name in ("n", *own, "t", "generations")
        if (value := getattr(args, name))
    }
    exact = Asked("exact", lambda: Chain(model, **options))
    with _output.explaining(args, exact):
        chain = exact.solver
        values = (chain.sample_distribution if args.one_site else chain.frequency_spectrum)(**asked)
    shown = {name: x if isinstance(x, int) else float(x) for name, x in asked.items()}  # type: ignore[arg-type]
    parameters = _flags.parameters_from(args, model) | ({} if args.one_site else {"mu": 1}) | shown
    if args.format == "fs":
        write(_as_fs(values, args.folded, args.one_site, parameters))
        for note in getattr(args, "notes", ()):
            tell(note, "note")
        if args.explain:
            write_aside(f"{chain.explain()}\n")
        return SUCCESS
    n, name = len(values) - 1, "probability" if args.one_site else "sites"
    counts = range(n + 1) if args.one_site else range(1, n // 2 + 1 if args.folded else n)
    rows = ({"k": k, name: float(values[k])} for k in counts)
    facts = {"error_estimate": chain.error_estimate()}
    _output.show(Records(rows, parameters=parameters, facts=facts), args)
    return SUCCESS


def _as_fs(values: Floats, folded: bool, with_ends: bool, parameters: Record) -> str:
    """Return a spectrum as moments and dadi read it: its shape, its values, and a mask."""
    n = len(values) - 1
    masked = [(k in (0, n) and not with_ends) or (folded and 2 * k > n) for k in range(n + 1)]
    settings = one_line(", ".join(f"{name}={value}" for name, value in parameters.items()))
    return (
        f"# markovpu {__version__}: {settings}\n"
        f"{n + 1} {'folded' if folded else 'unfolded'}\n"
        f"{' '.join(map(repr, values.tolist()))}\n"
        f"{' '.join(str(int(hidden)) for hidden in masked)}\n"
    )
