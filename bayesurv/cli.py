"""The ``bayesurv`` command. Heavy imports wait until the arguments are known to be sound."""

from __future__ import annotations

import argparse
import contextlib
import sys
import warnings
from collections.abc import Sequence

import bayesurv
from bayesurv.errors import BayesurvError, BayesurvWarning, ModelError

_MODELS = {"ph": "ProportionalHazards", "aft": "AcceleratedFailureTime", "po": "ProportionalOdds", "cox": "Cox"}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="bayesurv", description="Bayesian survival analysis.")
    parser.add_argument("--version", action="version", version=f"bayesurv {bayesurv.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser(
        "fit",
        help="fit a model to a CSV file",
        description="Fit a model, and print its effects, the maximum-likelihood answer beside it, and diagnostics.",
        epilog='Example: bayesurv fit lung.csv "Surv(time, status == 2) ~ age + sex". '
        "Messages name a row by its line in the file.",
        allow_abbrev=False,
    )
    fit.add_argument("data", metavar="DATA.csv", help="a table with a line of column names")
    fit.add_argument("formula", metavar="FORMULA", help='such as "Surv(time, event) ~ age + sex"')
    fit.add_argument(
        "--model",
        choices=_MODELS,
        default="ph",
        help="proportional hazards (the default), accelerated failure time, proportional odds, or Cox's model",
    )
    fit.add_argument("--baseline", metavar="NAME", help="such as weibull, lognormal, mspline or dirichlet_process")
    fit.add_argument("--weights", metavar="COL", help="a column that counts identical rows")
    fit.add_argument("--subject", metavar="COL", help="the column that ties start-stop rows together")
    fit.add_argument("--missing", choices=("raise", "drop"), default="raise", help="what to do with incomplete rows")
    fit.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, where it is in doubt")
    fit.add_argument("--seed", type=int, metavar="N", help="makes the fit reproducible")
    fit.add_argument("--json", action="store_true", help="print the results as JSON, and nothing else")
    fit.add_argument("--report", metavar="OUT.html", help="write a self-contained page with curves and checks too")
    return parser


def _fit(arguments: argparse.Namespace) -> str:
    from bayesurv.data.formula import parse_formula
    from bayesurv.data.reading import read_delimited

    if arguments.model == "cox" and arguments.baseline is not None:
        raise ModelError("The Cox model has no baseline to choose. Leave out --baseline, or use --model ph.")
    table = read_delimited(
        arguments.data,
        arguments.decimal,
        labels=lambda names: [*parse_formula(arguments.formula, names).label_columns, arguments.subject],
    )

    from bayesurv.report.results import results_json, results_text

    options = {name: getattr(arguments, name) for name in ("baseline", "weights", "subject", "missing")}
    stated = {name: value for name, value in options.items() if value is not None}
    model = getattr(bayesurv, _MODELS[arguments.model])(arguments.formula, table, **stated)
    fit = model.fit(random_seed=arguments.seed)
    if arguments.report is not None:
        fit.report(arguments.report)
    return results_json(fit) if arguments.json else results_text(fit)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 0, or 2 after a mistake in the arguments, the file or the model."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stdout(sys.stderr):
            warnings.simplefilter("always", BayesurvWarning)
            output = _fit(arguments)
    except BayesurvError as error:
        print(f"bayesurv: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    for warning in caught:
        if issubclass(warning.category, BayesurvWarning):
            print(f"bayesurv: warning: {warning.message}", file=sys.stderr)
    encoding = sys.stdout.encoding or "utf-8"
    print(output.encode(encoding, "backslashreplace").decode(encoding))
    return 0
