"""The maximum-likelihood fit of a model, with Wald and profile intervals and the three classical tests."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import ndtri

from bayesurv import markup
from bayesurv.classical import ChiSquareTest
from bayesurv.data.within_strata import WithinStrata
from bayesurv.docstrings import filled_from
from bayesurv.errors import ModelError, listing
from bayesurv.hazards.parameters import element_names
from bayesurv.inference.draws import Draws
from bayesurv.numerics.arrays import Array, probability
from bayesurv.numerics.evaluation import batched_function
from bayesurv.numerics.optimization import (
    Objective,
    Peak,
    hessian,
    is_isolated,
    maximize,
    maximize_given,
)
from bayesurv.numerics.special import double
from bayesurv.prediction.passages import PASSAGES
from bayesurv.prediction.posterior import Posterior
from bayesurv.reference.lives import AtMaximum
from bayesurv.reference.maximum import EDGE, find_maximum, pinned
from bayesurv.reference.surface import Surface
from bayesurv.specification import Specification
from bayesurv.specification.factors.scores import independent_sums
from bayesurv.specification.sample import Sample
from bayesurv.specification.stated_values import element_name, read_elements
from bayesurv.terms.penalized import PenalizedTerm

Null = str | Iterable[str] | Mapping[str, float] | None
_MOST_PARAMETERS = 1000
_LEAST_VARIANCE = 1e-5  # of a combination of standardised columns
_FURTHEST = 60.0  # in units of a substantial change: a profile still high out here never comes down


def _refuse_intractable(spec: Specification) -> None:
    if (count := len(spec.element_names)) > _MOST_PARAMETERS:
        raise ModelError(
            f"Maximum likelihood can take {_MOST_PARAMETERS:,} parameters, and this model has {count:,}. "
            "Use fewer cuts, or compare with Cox(...).mle()."
        )
    spec.baseline.check_maximum(spec.observations)
    for term in spec.hazard.predictors.terms:
        term.check_maximum()
    for factor in spec.factors:
        factor.check_maximum()
    if (
        spec.baseline.jumps
        and spec.observations.exact.any()
        and spec.hazard.predictors.eta.has_covariates
        and spec.regression.moves_time
    ):
        raise ModelError(
            f"Under {spec.regression.name} the likelihood of a hazard with cuts jumps whenever a failure "
            "crosses a cut, so it has no smooth maximum and no standard errors. Use baseline='mspline'."
        )


def _nearly_collinear(sample: Sample) -> list[str]:
    """The design columns of which some combination hardly varies within strata, as a weight in two units does."""
    found: list[str] = []
    for predictor in (each for each in sample.predictors.every if len(each.design.names) > 1):
        names, matrix = predictor.design.names, predictor.design.matrix(sample.covariates[predictor.keys[0]])
        stratum = sample.covariates.stratum if predictor.design.strata else np.zeros(len(matrix), dtype=int)
        triangle = WithinStrata(matrix, stratum, np.ones(len(matrix))).triangle()
        triangle /= np.linalg.norm(triangle, axis=0)
        variances, axes = np.linalg.eigh(triangle.T @ triangle)
        loadings = np.linalg.norm(axes[:, variances < _LEAST_VARIANCE], axis=1)
        found += [name for name, loading in zip(names, loadings, strict=True) if loading > 0.01]
    return list(dict.fromkeys(found))


@filled_from(PASSAGES)
class MaximumLikelihood(AtMaximum):
    """The maximum of a model's likelihood, as ``model.mle()`` returns it. Priors play no part in it.

    With sampling weights, ``cluster()`` or `FineGray`, its standard errors are robust, as ``coxph``'s are.

    Each of its predictions is a table with the ``estimate``, its ``se`` by the delta method, and a Wald interval. With
    frailties they describe the population. An infinite estimate has no standard error.

    Attributes
    ----------
    log_likelihood
        The log-likelihood at the maximum, on the time scale, as R reports it.

    Examples
    --------
    {lung_model}
    >>> mle = model.mle()
    >>> round(mle.log_likelihood, 1)
    -1147.1
    >>> mle.table
    """

    def __init__(self, spec: Specification, ci_prob: float = 0.95) -> None:
        self._spec, self._ci_prob = spec, probability("ci_prob", ci_prob)
        self._names = pd.Index(spec.layout.parameter_names)
        if pushed := spec.lifetimes.without_maximum():
            causes = " ".join(f"{found.cause}, which leaves {found.parameters} unbounded." for found in pushed)
            raise ModelError(f"The maximum of the likelihood does not exist. {causes} fit() still gives a posterior.")
        _refuse_intractable(spec)
        self._surface = Surface(spec)
        self._peak, self._at_boundary = find_maximum(self._surface, spec.baseline.multimodal)
        if not is_isolated(pinned(self._surface.objective, self._peak.point, self._at_boundary), self._peak):
            self._refuse_loose_peak()
        if spec.lifetimes.needs_sandwich and self._peak.point.size:
            self._peak = replace(self._peak, covariance=self._sandwich())
        self.log_likelihood = self._peak.value
        self._linked, self._jacobian = self._surface.linked(self._peak.point)
        with np.errstate(all="ignore"):
            self._linked_covariance = self._jacobian @ self._peak.covariance @ self._jacobian.T
        self._linked_covariance[self._at_boundary] = self._linked_covariance[:, self._at_boundary] = np.nan

    def _sandwich(self) -> Array:
        """Any other factor keeps its own information. A trace of the model's keeps it regular with few clusters."""
        seen, point, bread = self._spec.observations, self._peak.point, self._peak.covariance
        sums, copies = independent_sums(self._surface.scores(point), seen.units, seen.weights)
        meat = (sums.T / copies) @ sums
        if len(self._spec.factors) > 1:
            alone = Surface(replace(self._spec, factors=self._spec.factors[:1]))
            meat += np.linalg.inv(bread) + hessian(alone.objective, point, bread)
        return np.asarray(bread @ meat @ bread + 1e-10 * bread)

    def _refuse_loose_peak(self) -> NoReturn:
        if collinear := _nearly_collinear(self._spec.sample):
            raise ModelError(
                f"The columns {listing(collinear)} are collinear, or all but, so the likelihood is too flat along "
                "their coefficients for a maximum to be found. Remove one of them."
            )
        travelled = self._peak.point - self._surface.start
        looseness = np.diag(self._peak.covariance) * (1 + travelled**2) * ~self._at_boundary
        smooth = any(isinstance(term, PenalizedTerm) for term in self._spec.hazard.predictors.terms)
        simpler = "A smooth has no penalty here, so lower its k or df" if smooth else "Try a simpler one"
        if len(self._spec.factors) > 1 and self._spec.baseline.flexible and not smooth:
            simpler = "Outside evidence can carry this baseline on to where only its prior holds it, so try a family"
        raise ModelError(
            "The maximum of the likelihood does not exist, or is not unique: the likelihood is flat or still "
            f"rising along {listing(self._names[looseness > 0.2 * looseness.max()])}. The data are too few for "
            f"this model. {simpler}; fit() still gives a posterior."
        )

    def _unlink(self, linked: Array) -> Array:
        return np.array(
            [link.backward(value) for link, value in zip(self._surface.links, linked, strict=True)], dtype=float
        )

    @property
    def _estimate(self) -> Array:
        return self._unlink(
            np.where(self._at_boundary, np.copysign(np.inf, self._peak.point - self._surface.start), self._linked)
        )

    @property
    def _slopes(self) -> Array:
        return np.array([link.slope(value) for link, value in zip(self._surface.links, self._estimate, strict=True)])

    @property
    def covariance(self) -> pd.DataFrame:
        """The inverse of the observed information, for the parameters as `table` reports them."""
        with np.errstate(all="ignore"):
            return pd.DataFrame(
                self._linked_covariance * np.outer(self._slopes, self._slopes), self._names, self._names
            )

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a line for each parameter: its ``estimate``, ``se``, ``lower`` and ``upper``.

        The Wald interval of a positive parameter is made on the log scale, and that of a chance on the logit scale. A
        piece's rate or chance that is estimated at 0 or 1 has no standard error.
        """
        linked_se = np.sqrt(np.diag(self._linked_covariance))
        reach = ndtri((1 + self._ci_prob) / 2) * linked_se
        columns = {
            "estimate": self._estimate,
            "se": linked_se * self._slopes,
            "lower": self._unlink(self._linked - reach),
            "upper": self._unlink(self._linked + reach),
        }
        table = pd.DataFrame(columns, index=self._names)
        if dependence := self._spec.lifetimes.derived():
            # Kendall's τ is a monotone function of the last parameter, and takes its interval from that.
            (estimate, se, *ends), step = table.iloc[-1], 1e-5 * self._slopes[-1]
            tau = self._tau([estimate, estimate + step, estimate - step, *ends])
            table.loc["tau"] = [tau[0], se * abs(tau[1] - tau[2]) / (2 * step) if step else np.nan, *np.sort(tau[3:])]
        if not (derived := [name for name in self._spec.layout.derived_dims if name not in dependence]):
            return table
        return pd.concat([table, self._derived(derived)]).reindex(self._spec.element_names)

    def _derived(self, names: list[str]) -> pd.DataFrame:
        """By the delta method. An interval's ends are the values where the estimates' own normal region ends."""
        peak, free = self._peak, ~self._at_boundary
        function, steps = self._surface.reported(names), 1e-5 * np.eye(peak.point.size) * free
        slopes = (function(peak.point + steps) - function(peak.point - steps)).T / 2e-5
        directions = slopes @ (peak.covariance * np.outer(free, free))
        se = np.sqrt((directions * slopes).sum(axis=1))
        reach = ndtri((1 + self._ci_prob) / 2) * directions / np.maximum(se, 1e-300)[:, None]
        lower, upper = (np.diag(function(peak.point + side * reach)) for side in (-1, 1))
        labels = [element for name in names for element in element_names(name, self._spec.layout.dims[name])]
        columns = {"estimate": function(peak.point[None])[0], "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, labels)

    def _moved(self, scores: Array) -> Posterior:
        """As draws: the maximum, moved by so many standard errors along independent directions."""
        root = np.linalg.cholesky(self._peak.covariance) * ~self._at_boundary[:, None]
        centred = self._surface.centred(self._peak.point + scores @ root.T)
        variables = {self._spec.layout.centred_name(k): x[None] for k, x in centred.items()}
        return Posterior(self._spec, Draws(variables, size=(1, len(scores)), seed=0))

    def as_posterior(self, draws: int | None = None) -> Posterior:
        """The maximum in the form of draws, which is how the checks of a fit read it.

        To predict or simulate at the maximum, use ``model.at(mle.table.estimate)`` instead.

        Parameters
        ----------
        draws
            The number of draws from the normal approximation around the maximum, which are the same every time. By
            default the maximum itself is the only draw.

        Returns
        -------
        Posterior
            The package's own container of draws.

        Examples
        --------
        {lung_model}
        >>> mle = model.mle()
        >>> mle.as_posterior(draws=100).count
        100
        """
        if draws is not None:
            return self._moved(np.random.default_rng(0).standard_normal((draws, self._peak.point.size)))
        best = self._moved(np.zeros((1, self._peak.point.size)))
        values = {name: double(x[0]) for name, x in zip(self._spec.symbols(), best.centred, strict=True)}
        return Posterior(self._spec, replace(best.draws, later=self._spec.lifetimes.later_estimates(values)))

    def _tau(self, values: Sequence[float]) -> Array:
        name = self._names[-1]
        symbol = self._spec.symbols()[name]
        return batched_function([symbol], [self._spec.lifetimes.derive({name: symbol})["tau"]])(
            np.minimum(values, 1e300)
        )[0]

    def _captions(self) -> tuple[str, str]:
        """What is printed above the table, and below it."""
        title = f"Maximum likelihood, with {self._ci_prob * 100:g}% Wald intervals"
        title += " from robust standard errors" * self._spec.lifetimes.needs_sandwich
        return title, f"Log-likelihood {self.log_likelihood:.4f}"

    def __repr__(self) -> str:
        title, foot = self._captions()
        return "\n".join([title, self.table.to_string(float_format="{:.4g}".format), foot])

    def _repr_html_(self) -> str:
        title, foot = self._captions()
        return markup.in_notebook(markup.bold(title), markup.numbers(self.table), markup.paragraphs([foot]))

    def _surface_for(self, names: Collection[str]) -> tuple[Objective, Array, Peak]:
        """The log-likelihood with ``names`` among its coordinates, the units of those, and the maximum in them."""
        if edge := [name for name in names if self._at_boundary[self._names.get_loc(name)]]:
            raise ModelError(
                f"{listing(edge)} is estimated at the end of its range, where the χ² theory does not hold."
            )
        surface = Surface(self._spec, names)
        point = np.where(surface.as_reported, self._linked / surface.units, self._peak.point)
        if not np.isfinite(point).all():
            raise ModelError(f"{listing(names)} overflows for covariates at zero. Centre the covariates.")
        jacobian = np.where(surface.as_reported[:, None], self._jacobian / surface.units[:, None], np.eye(point.size))
        peak = Peak(point, self._peak.value, jacobian @ self._peak.covariance @ jacobian.T, True)
        return pinned(surface.objective, point, self._at_boundary), surface.units, peak

    def profile_interval(self, name: str, ci_prob: float | None = None) -> tuple[float, float]:
        """The values of one parameter that a likelihood-ratio test does not reject.

        Unlike a Wald interval, it does not depend on the parameter's scale. It is refused where standard errors are
        robust.

        Parameters
        ----------
        name
            A parameter as `table` names it, or a term, which stands for its coefficient.
        ci_prob
            The level of the interval; by default that which ``mle()`` was given.

        Returns
        -------
        tuple of float
            The lower and the upper end. An open end is 0 or ±inf.

        Examples
        --------
        {lung_model}
        >>> mle = model.mle()
        >>> [round(end, 1) for end in mle.profile_interval("sex")]
        [-0.8, -0.2]
        """
        self._spec.lifetimes.refuse_sandwich("A profile interval", "The intervals of table are robust.")
        if (name := element_name(self._spec, name)) not in self._names:
            if name not in self._spec.lifetimes.derived():
                raise ModelError(f"{name} is derived, so it has no profile. Choose from {listing(self._names, 20)}.")
            lower, upper = np.sort(self._tau(self.profile_interval(self._names[-1], ci_prob)))
            return float(lower), float(upper)
        z = ndtri((1 + (self._ci_prob if ci_prob is None else probability("ci_prob", ci_prob))) / 2)
        (objective, units, peak), j = self._surface_for([name]), self._names.get_loc(name)
        se = np.sqrt(peak.covariance[j, j])

        def bound(side: int) -> float:
            nearest = peak

            def excess(distance: float) -> float:
                nonlocal nearest
                found = maximize_given(objective, nearest, {j: peak.point[j] + side * distance})
                if not np.isfinite(found.value):
                    return float(z)
                drop = float(np.sqrt(2 * max(peak.value - found.value, 0)) - z)
                if drop < 0:
                    nearest = Peak(found.point, found.value, peak.covariance, True)
                return drop

            inner, outer = 0.0, z * se
            while excess(outer) < 0:
                if outer > _FURTHEST + 10 * se:
                    return side * np.inf
                inner, outer = outer, 1.5 * outer
            return float(peak.point[j] + side * optimize.brentq(excess, inner, outer, xtol=1e-8 * se))

        lower, upper = (self._unlink(bound(side) * units)[j] for side in (-1, 1))
        return float(lower), float(upper)

    def _read_null(self, null: Null, edge: bool = False) -> tuple[Array, Array, str]:
        """The positions and linked values that a hypothesis fixes, and the hypothesis in words."""
        if null is None:
            null = [f"coef[{term}]" for term in self._spec.terms]
        if not isinstance(null, Iterable):
            raise ModelError(f"A hypothesis is a term, a list of terms, or a dict of values, not {null!r}.")
        stated = null
        if not isinstance(null, Mapping):
            terms = [null] if isinstance(null, str) else null
            stated = {name: 0 for term in terms for name in self._spec.sample.design.expand(str(term))}
        if not (values := read_elements(self._spec, stated)):
            raise ModelError("There is nothing to test. Say which values are to be tested, as in {'shape': 1}.")
        if ((positions := self._names.get_indexer(list(values))) < 0).any():
            raise ModelError(
                f"A derived quantity cannot be tested. State the hypothesis for {listing(self._names, 20)}."
            )
        linked = [self._surface.links[j].forward(value) for j, value in zip(positions, values.values(), strict=True)]
        if np.isinf(linked).any() and not (edge and len(linked) == 1):
            raise ModelError(
                "A value at the end of a parameter's range, as independence is, can be tested only on its own, and "
                "only by likelihood_ratio_test."
            )
        return positions, np.array(linked), ", ".join(f"{name} = {value:g}" for name, value in values.items())

    def _restricted(self, positions: Array, linked: Array) -> tuple[Objective, Peak, Peak]:
        objective, units, peak = self._surface_for(self._names[positions])
        fixed = dict(zip(positions, linked / units[positions], strict=True))
        if not (restricted := maximize_given(objective, peak, fixed)).found:
            raise ModelError("The likelihood has no maximum under this hypothesis, so only the Wald test can be made.")
        return objective, peak, restricted

    def wald_test(self, null: Null = None) -> ChiSquareTest:
        """Test a hypothesis by the distance of the estimates from it, in their standard errors.

        A positive parameter is tested on the log scale.

        Parameters
        ----------
        {null}

        Returns
        -------
        ChiSquareTest
            With the ``statistic``, its degrees of freedom ``df``, and the ``p_value``.

        Examples
        --------
        {lung_model}
        >>> mle = model.mle()
        >>> round(mle.wald_test("sex").p_value, 3)
        0.002
        """
        positions, linked, words = self._read_null(null)
        gap = self._linked[positions] - linked
        statistic = gap @ np.linalg.solve(self._linked_covariance[np.ix_(positions, positions)], gap)
        return ChiSquareTest(f"Wald test of {words}", float(statistic), len(positions))

    def likelihood_ratio_test(self, null: Null = None) -> ChiSquareTest:
        """Test a hypothesis by twice the fall in the maximum of the log-likelihood under it.

        For one value at the end of its range, as in ``{"theta": 0}``, the p-value is half that of the χ² distribution.
        The test is refused where standard errors are robust.

        Parameters
        ----------
        {null}

        Returns
        -------
        ChiSquareTest
            With the ``statistic``, its degrees of freedom ``df``, and the ``p_value``.

        Examples
        --------
        {lung_model}
        >>> mle = model.mle()
        >>> print(round(mle.likelihood_ratio_test().statistic, 1))
        13.6
        >>> mle.likelihood_ratio_test({"shape": 1})  # whether an exponential would do
        """
        self._spec.lifetimes.refuse_sandwich("The likelihood-ratio test", "Use wald_test, which is robust.")
        positions, linked, words = self._read_null(null, edge=True)
        if not (edge := bool(np.isinf(linked).any())):
            best = self._restricted(positions, linked)[2].value
        else:
            pins, point = self._at_boundary.copy(), self._peak.point.copy()
            pins[positions], point[positions] = True, self._surface.start[positions] + EDGE * np.sign(linked)
            best = maximize(pinned(self._surface.objective, point, pins), point).value
        statistic = max(2 * (self.log_likelihood - best), 0.0)
        return ChiSquareTest(f"Likelihood-ratio test of {words}", statistic, len(positions), on_boundary=edge)

    def score_test(self, null: Null = None) -> ChiSquareTest:
        """Test a hypothesis by the slope of the log-likelihood under it.

        It uses the observed information under the hypothesis, for the parameters as `table` reports them. The test is
        refused where standard errors are robust.

        Parameters
        ----------
        {null}

        Returns
        -------
        ChiSquareTest
            With the ``statistic``, its degrees of freedom ``df``, and the ``p_value``.

        Examples
        --------
        {lung_model}
        >>> mle = model.mle()
        >>> mle.score_test(["age", "sex"]).df
        2
        """
        self._spec.lifetimes.refuse_sandwich("The score test", "Use wald_test, which is robust.")
        positions, linked, words = self._read_null(null)
        objective, peak, restricted = self._restricted(positions, linked)
        score = objective(restricted.point)[1]
        # Away from the maximum, curvature in log θ differs from that in θ by the score.
        bends = np.zeros(len(score))
        bends[positions] = [
            self._surface.links[j].bend(self._surface.links[j].backward(x).item())
            for j, x in zip(positions, linked, strict=True)
        ]
        information = np.diag(score * bends) - hessian(objective, restricted.point, peak.covariance)
        if np.linalg.eigvalsh(information).min() <= 0:
            raise ModelError(
                "The observed information is not positive under this hypothesis, so there is no score test. "
                "Use likelihood_ratio_test."
            )
        return ChiSquareTest(
            f"Score test of {words}", float(score @ np.linalg.solve(information, score)), len(positions)
        )
