"""``markovpu spectrum``: the leading eigenvalue, the spectral gap and the effective sizes."""

from __future__ import annotations

import argparse
import math
from typing import Any

from markovpu._compare.answers import Asked
from markovpu._files.notation import relative_error
from markovpu._files.records import Record, Records
from markovpu.chain import Chain
from markovpu.cli import _flags, _output
from markovpu.cli._by_count import entries_by_count
from markovpu.cli._status import INCOMPLETE, SUCCESS
from markovpu.diffusion import Diffusion
from markovpu.models import Model

DESCRIPTION = """\
Print the leading eigenvalue lambda_* of one step, the spectral gap 1 - lambda_*,
and two effective sizes, exact and by diffusion. The variance effective size
measures genetic drift alone. The eigenvalue effective size is 1/gap in
generations, which selection and mutation change too. For the site frequency
spectrum, see markovpu sfs."""
EXAMPLES = """\
markovpu spectrum -N 1000 --rho 0.25
markovpu spectrum -N 1e9 --rho 0.25 -s 0.01 --format json
markovpu spectrum -N 100 -M 10 -s 0.02 -k 5
markovpu spectrum -N 100 -M 10 -s 0.02 --quasi-stationary --format csv
markovpu spectrum -N 100 --rho 1 -u 1e-3 -v 1e-3 --stationary --states 0:10
"""
_SIZES_DIFFER = (
    "the variance effective size measures genetic drift alone, at an allele frequency of 1/2; the "
    "eigenvalue effective size is 1/gap in generations, which here reflects selection or mutation"
)
#: In a neutral model the two effective sizes agree far better than this.
_SAME_SIZE = 1e-8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser)
    _flags.add_unit_flag(parser)
    _flags.add_chain_flags(parser)
    more = parser.add_mutually_exclusive_group()
    more.add_argument("-k", "--eigenvalues", dest="k", help="add the K largest eigenvalues")
    more.add_argument(
        "--quasi-stationary",
        dest="distribution",
        action="store_const",
        const="quasi_stationary_distribution",
        help="print the long-run distribution of the number of mutants while both types remain",
    )
    more.add_argument(
        "--stationary",
        dest="distribution",
        action="store_const",
        const="stationary_distribution",
        help="print the long-run distribution of the number of mutants under mutation",
    )
    _flags.add_states_flag(parser)
    _output.add_explain_flag(parser)
    _output.add_format_flag(parser)
    _output.add_rows_flag(parser)


def run(args: argparse.Namespace) -> int:
    """Print the rows that can be had. The status says whether an exact value is missing."""
    model, options = _flags.model_from(args), _flags.chain_options(args)
    exact = Asked("exact", lambda: Chain(model, **options))
    parameters = _flags.parameters_from(args, model)
    if args.distribution:
        with _output.explaining(args, exact):
            parts, count = entries_by_count(exact, args.distribution, "probability", args, model.N)
        _output.show_rows(
            parts, count, Records(parameters=parameters, facts=exact.error_fact()), args
        )
        return SUCCESS
    if args.states:
        raise ValueError("--states picks counts; add --stationary or --quasi-stationary")
    diffusion = Asked("diffusion", lambda: Diffusion(model))
    k = None if args.k is None else _flags.whole_of(args, "k", 1, model.N + 1)
    with _output.explaining(args, exact):
        rates = _rates(exact, diffusion, model, args.unit)
        rows = rates + (_eigenvalues(exact, k) if k else [])
        exact.raise_if_all_refused()
    sizes = [row["exact"] or 0 for row in rates[-2:]]
    notes = [] if math.isclose(*sizes, rel_tol=_SAME_SIZE) else [_SIZES_DIFFER]
    records = Records(
        rows,
        parameters=parameters,
        facts=exact.error_fact(),
        notes=exact.why_not() + diffusion.why_not() + notes,
        beyond_range=exact.beyond_range(),
    )
    _output.show(records, args)
    return INCOMPLETE if exact.refusals else SUCCESS


def _row(quantity: str, exact: Any, diffusion: float | None, unit: str | None) -> Record:
    return {
        "quantity": quantity,
        "exact": exact,
        "diffusion": diffusion,
        "relative_error": relative_error(diffusion, exact),
        "unit": unit,
    }


def _rates(exact: Asked, diffusion: Asked, model: Model, unit: str) -> list[Record]:
    leading = [solver.ask("leading_eigenvalue") for solver in (exact, diffusion)]
    gaps = [solver.ask("spectral_gap") for solver in (exact, diffusion)]
    times = [1 / gap / model._steps_per(unit) if gap else None for gap in gaps]
    by_gap = exact.ask_as("eigenvalue_effective_size", "effective_size", "eigenvalue")
    by_variance = exact.ask_as("variance_effective_size", "effective_size", "variance")
    # The diffusion's effective size is one of variance, so it is no estimate of 1/gap.
    limit = 1 / (gaps[1] * model.generation_time) if gaps[1] else None
    return [
        _row("leading_eigenvalue", leading[0], leading[1], "per step"),
        _row("spectral_gap", gaps[0], gaps[1], "per step"),
        _row("relaxation_time", times[0], times[1], unit),
        _row("eigenvalue_effective_size", by_gap, limit, "copies"),
        _row("variance_effective_size", by_variance, diffusion.ask("effective_size"), "copies"),
    ]


def _eigenvalues(exact: Asked, k: int) -> list[Record]:
    values = exact.ask("eigenvalues", k)
    rows = []
    for rank, value in enumerate(() if values is None else values.tolist(), start=1):
        rows.append(_row(f"eigenvalue_{rank}", value.real, None, "per step"))
        if value.imag:
            rows.append(_row(f"eigenvalue_{rank}_imaginary", value.imag, None, "per step"))
    return rows
