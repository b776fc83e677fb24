"""``markovpu spectrum``: the leading eigenvalue, the spectral gap and the effective sizes."""

from __future__ import annotations

import argparse
from typing import Any

from markovpu._compare.answers import Asked
from markovpu._files.notation import relative_error
from markovpu._files.records import Record, Records
from markovpu.chain import Chain
from markovpu.cli import _flags
from markovpu.cli._output import add_format_flag, show
from markovpu.cli._status import INCOMPLETE, SUCCESS
from markovpu.diffusion import Diffusion

DESCRIPTION = """\
Print the leading eigenvalue lambda_* of one step, the gap 1 - lambda_*, and the
eigenvalue and variance effective sizes, exact and by diffusion."""
EXAMPLES = """\
markovpu spectrum -N 1000 --rho 0.25
markovpu spectrum -N 1e9 --rho 0.25 -s 0.01 --format json
markovpu spectrum -N 100 -M 10 -s 0.02 -k 5
markovpu spectrum -N 100 -M 10 -s 0.02 --quasi-stationary --format csv
markovpu spectrum -N 100 --rho 1 -u 1e-3 -v 1e-3 --stationary --format csv
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser)
    _flags.add_unit_flag(parser)
    _flags.add_chain_flags(parser)
    more = parser.add_mutually_exclusive_group()
    more.add_argument("-k", "--eigenvalues", dest="k", help="add the K largest eigenvalues")
    more.add_argument(
        "--quasi-stationary",
        dest="law_of_counts",
        action="store_const",
        const="quasi_stationary_distribution",
        help="print the long-run law of the count while both types remain",
    )
    more.add_argument(
        "--stationary",
        dest="law_of_counts",
        action="store_const",
        const="stationary_distribution",
        help="print the long-run law of the count under mutation",
    )
    add_format_flag(parser)


def run(args: argparse.Namespace) -> int:
    """Print the rows that can be had. The status says whether an exact value is missing."""
    model, options = _flags.model_from(args), _flags.chain_options(args)
    exact = Asked("exact", lambda: Chain(model, **options))
    diffusion = Asked("diffusion", lambda: Diffusion(model))
    if args.law_of_counts:
        rows = _law_of_counts(exact.ask(args.law_of_counts))
    else:
        k = None if args.k is None else _flags.whole_of(args, "k", 1, model.N + 1)
        rows = _rates(exact, diffusion, args.unit, model._steps_per(args.unit))
        rows += _eigenvalues(exact, k) if k else []
    exact.raise_if_all_refused()
    records = Records(
        rows,
        parameters=_flags.parameters_from(args, model),
        facts=exact.error_fact(),
        notes=exact.why_not() + diffusion.why_not(),
    )
    show(records, args)
    return INCOMPLETE if exact.refusals else SUCCESS


def _row(quantity: str, exact: Any, diffusion: float | None, unit: str | None) -> Record:
    return {
        "quantity": quantity,
        "exact": exact,
        "diffusion": diffusion,
        "relative_error": relative_error(diffusion, exact),
        "unit": unit,
    }


def _rates(exact: Asked, diffusion: Asked, unit: str, steps: float) -> list[Record]:
    leading = [solver.ask("leading_eigenvalue") for solver in (exact, diffusion)]
    gaps = [solver.ask("spectral_gap") for solver in (exact, diffusion)]
    times = [1 / gap / steps if gap else None for gap in gaps]
    limit = diffusion.ask("effective_size")
    # Where selection or mutation sets the gap, the size from drift alone is no estimate of it.
    limits = {"eigenvalue": None if gaps[1] is None else limit, "variance": limit}
    return [
        _row("leading_eigenvalue", leading[0], leading[1], "per step"),
        _row("spectral_gap", gaps[0], gaps[1], "per step"),
        _row("relaxation_time", times[0], times[1], unit),
        *(
            _row(f"{kind}_effective_size", exact.ask("effective_size", kind=kind), size, "copies")
            for kind, size in limits.items()
        ),
    ]


def _eigenvalues(exact: Asked, k: int) -> list[Record]:
    values = exact.ask("eigenvalues", k)
    rows = []
    for rank, value in enumerate(() if values is None else values.tolist(), start=1):
        rows.append(_row(f"eigenvalue_{rank}", value.real, None, "per step"))
        if value.imag:
            rows.append(_row(f"eigenvalue_{rank}_imaginary", value.imag, None, "per step"))
    return rows


def _law_of_counts(law: Any) -> list[Record]:
    chances = [] if law is None else law.tolist()
    return [{"mutants": count, "probability": chance} for count, chance in enumerate(chances)]
