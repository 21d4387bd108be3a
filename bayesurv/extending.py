"""What a term, a prior or a regression of your own is made from. Each then fits, predicts and saves as ours do."""

from bayesurv.builders.regressions import RegressionModel
from bayesurv.hazards.parameters import Link, Parameter
from bayesurv.hazards.regressions import Regression, Wrapper
from bayesurv.priors.block import BlockPrior, Hyperparameter
from bayesurv.terms.term import LinearTerm, Term

__all__ = [
    "BlockPrior",
    "Hyperparameter",
    "LinearTerm",
    "Link",
    "Parameter",
    "Regression",
    "RegressionModel",
    "Term",
    "Wrapper",
]
