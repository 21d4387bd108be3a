"""Whether a fit's draws can be trusted, and whether it suits its data, in plain words."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesurv import markup
from bayesurv.checks.background import background_too_high
from bayesurv.checks.borrowing import unheeded_conflict
from bayesurv.checks.external import external_conflict
from bayesurv.checks.misfit import find_gap, find_ties
from bayesurv.checks.optimism import optimistic_bound
from bayesurv.checks.plateau import missing_plateau
from bayesurv.docstrings import filled_from
from bayesurv.errors import ConvergenceWarning, DataWarning, listing, warn
from bayesurv.hazards.parameters import element_names
from bayesurv.inference.convergence import LARGEST_PARETO_K, LARGEST_R_HAT
from bayesurv.numerics.arrays import Array
from bayesurv.prediction.openings import FITS
from bayesurv.prediction.posterior import Posterior
from bayesurv.priors import Prior
from bayesurv.specification.compatibility import compared_groups

LEAST_ESS = 400
_LARGEST_PULL = 0.6
_NORMAL_QUARTER = 0.637  # the width, in SDs, of the middle quarter of a normal distribution


@dataclass(frozen=True)
class Finding:
    """One line of `Diagnostics`: something that a user should know, and what to do about it.

    Attributes
    ----------
    problem, advice
        What was found and what to do, in words.
    sampling
        Whether it is a fault of the draws, rather than a remark on the data or the model.
    warns
        Whether fitting warns of it. Otherwise it is only printed with the fit.
    """

    problem: str
    advice: str
    sampling: bool = True
    warns: bool = True

    def __str__(self) -> str:
        return f"{self.problem} {self.advice}"


@filled_from(FITS)
@dataclass(frozen=True, repr=False)
class Diagnostics:
    """The result of `Fit.diagnostics`: the findings of a fit, and the measures behind them.

    Print it for the verdict and the advice, or loop over it for the findings.

    Attributes
    ----------
    engine, reason
        Which engine ran, and why.
    r_hat, ess_bulk, ess_tail
        The worst value over the parameters.
    findings
        A list of each `Finding`. It is empty if there is nothing to report.
    pareto_k
        How heavy-tailed the engine's importance weights are, or ``None`` if it has none.
    divergences
        The number of divergent transitions, or ``None`` if the engine cannot have any.
    """

    findings: list[Finding]
    engine: str
    reason: str
    r_hat: float
    ess_bulk: float
    ess_tail: float
    pareto_k: float | None
    divergences: int | None

    @classmethod
    def of_causes(cls, causes: Mapping[str, Diagnostics]) -> Diagnostics:
        """Join the diagnostics of several causes into one.

        Parameters
        ----------
        causes
            Each cause's diagnostics, by its name.

        Returns
        -------
        Diagnostics
            With all the findings, each under its cause, and the worst value of each measure.

        Examples
        --------
        {competing_fit}
        >>> from bayesurv.checks.diagnostics import Diagnostics
        >>> Diagnostics.of_causes({name: own.diagnostics() for name, own in fit.causes.items()}).ok
        True
        """
        return cls.joined({f"cause {name!r}": own for name, own in causes.items()})

    @classmethod
    def joined(cls, parts: Mapping[str, Diagnostics]) -> Diagnostics:
        """Join several diagnostics into one.

        Parameters
        ----------
        parts
            The diagnostics, by a label that their findings then start with. An empty label adds nothing.

        Returns
        -------
        Diagnostics
            With all the findings, and the worst value of each measure.

        Examples
        --------
        {lung_fit}
        >>> from bayesurv.checks.diagnostics import Diagnostics
        >>> Diagnostics.joined({"first study": fit.diagnostics()}).ok
        True
        """
        each = parts.values()
        findings = [
            replace(finding, problem=f"For the {label}: {finding.problem}") if label else finding
            for label, own in parts.items()
            for finding in own
        ]
        ks, counts = (
            [x for one in each if (x := getattr(one, name)) is not None] for name in ("pareto_k", "divergences")
        )
        return cls(
            findings,
            ", ".join(dict.fromkeys(one.engine for one in each)),
            "; ".join(dict.fromkeys(one.reason for one in each)),
            float(np.fmax.reduce([one.r_hat for one in each])),
            float(np.fmin.reduce([one.ess_bulk for one in each])),
            float(np.fmin.reduce([one.ess_tail for one in each])),
            max(ks, default=None),
            sum(counts) if counts else None,
        )

    def warn(self) -> None:
        """Issue the findings that warn: a `DataWarning` for the data, and a `ConvergenceWarning` for the draws.

        Fitting does so itself. Call it to see the warnings again, as after `load_fit`.

        Examples
        --------
        {lung_fit}
        >>> fit.diagnostics().warn()  # silent, since this fit is sound
        """
        for sampling, category in ((False, DataWarning), (True, ConvergenceWarning)):
            if text := " ".join(str(each) for each in self.findings if each.warns and each.sampling == sampling):
                warn(text, category)

    @property
    def ok(self) -> bool:
        """Whether the draws can be trusted as a sample from the posterior. Findings about the data may remain."""
        return not any(finding.sampling for finding in self.findings)

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings)

    def _verdict(self) -> list[str]:
        """A sentence on the draws, and one on the engine."""
        measures = [
            f"R-hat {self.r_hat:.3f}",
            f"bulk ESS {self.ess_bulk:.0f}",
            f"tail ESS {self.ess_tail:.0f}",
        ]
        measures += [] if self.pareto_k is None else [f"Pareto k {self.pareto_k:.2f}"]
        measures += [] if self.divergences is None else [f"{self.divergences} divergences"]
        verdict = f"Sampling {'converged' if self.ok else 'CANNOT BE TRUSTED'}: {', '.join(measures)}."
        if self.ok and np.isnan(self.r_hat):
            verdict = "There is no parameter whose chains could fail to converge."
        return [verdict, f"Engine {self.engine}: {self.reason}."]

    def __repr__(self) -> str:
        findings = [textwrap.fill(str(f), 100, initial_indent="- ", subsequent_indent="  ") for f in self.findings]
        return "\n".join([*self._verdict(), *findings])

    def _repr_html_(self) -> str:
        draws, engine = self._verdict()
        return markup.in_notebook(markup.bold(draws), markup.paragraphs([engine]), markup.bullets(map(str, self)))


def _mixing_findings(posterior: Posterior) -> Iterator[Finding]:
    mixing = posterior.judged_mixing
    longer = "Take more draws" + (", or use engine='hmc'." if posterior.draws.pareto_k is not None else ".")
    if (unmixed := mixing["r_hat"] > LARGEST_R_HAT).any():
        yield Finding(
            f"The chains disagree about {listing(mixing.index[unmixed])} (R-hat up to {mixing['r_hat'].max():.3f}).",
            f"{longer} If that does not help, state firmer priors or simplify the model.",
        )
    ess = mixing[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0)
    if (scarce := (ess < LEAST_ESS) | mixing["r_hat"].isna()).any():
        yield Finding(
            f"There are too few effective draws of {listing(mixing.index[scarce])} for reliable intervals "
            f"({ess.min():.0f}, where {LEAST_ESS} are needed).",
            longer,
        )


def _data_findings(posterior: Posterior) -> Iterator[Finding]:
    spec = posterior.specification
    for unbounded in spec.lifetimes.unbounded:
        yield Finding(
            f"{unbounded.cause}, so the data bound {unbounded.parameters} on one side only and the rest is the prior.",
            "State a prior that you can defend, and report a one-sided bound, not a point estimate.",
            sampling=False,
        )
    if shortfall := optimistic_bound(posterior):
        yield Finding(
            f"With so few failures this baseline's default prior is too hopeful: {shortfall}.",
            "Use a Weibull or spline baseline, whose default allows for that, or state a prior that you can defend.",
            sampling=False,
        )


def _gap_findings(posterior: Posterior) -> Iterator[Finding]:
    sample = posterior.specification.sample
    if posterior.specification.baseline.bridges_gaps or not sample.observations.entry.any():
        return
    names, stratum = sample.design.strata or ("",), sample.covariates.stratum
    gaps = [
        f"({start:g}, {end:g}]" + (f" in the stratum {name!r}" if name else "")
        for name, rows in zip(names, np.split(np.argsort(stratum), np.cumsum(np.bincount(stratum))[:-1]), strict=True)
        for start, end in sample.observations.take(rows).gaps()
    ]
    if gaps:
        more = f" and {len(gaps) - 3} more spans" if len(gaps) > 3 else ""
        yield Finding(
            f"Nobody is at risk on {', '.join(gaps[:3])}{more}, so the data say nothing about surviving that time.",
            "Effects are sound, but predict later survival with given= set to the end of the gap.",
            sampling=False,
        )


def _misfit_findings(posterior: Posterior) -> Iterator[Finding]:
    """A family is expected to miss, so that warns only if stated priors may be to blame. A flexible baseline is not."""
    spec = posterior.specification
    ties = find_ties(spec)
    if ties and ties.heavy:
        yield Finding(ties.problem, ties.advice(spec), sampling=False)
    elif problem := background_too_high(posterior):
        advice = (
            "An excess cannot be negative, so the model's mortality is too high, and the effects on the excess can be "
            "far off. Check the life table, or estimate a multiplier, as in LifeTable(..., multiplier=Prior(...))."
        )
        yield Finding(problem, advice, sampling=False)
    elif gap := find_gap(posterior):
        advice = f"Many failure times are tied. {ties.advice(spec)} Otherwise: " if ties else ""
        warns = spec.baseline.flexible or (gap.gross and bool(spec.priors.stated))
        yield Finding(gap.problem, advice + gap.advice(spec), sampling=False, warns=warns)


def _default_normals(posterior: Posterior) -> Iterator[tuple[str, Array, Prior]]:
    """Each parameter with a default normal or log-normal prior, and its draws on the scale where that is normal."""
    spec = posterior.specification
    values = dict(zip(spec.symbols(), posterior.centred, strict=True))
    for block in spec.layout.vectors:
        for term, draws in zip(block.names, block.centring @ values[block.name].T, strict=True):
            name, prior = f"{block.name}[{term}]", spec.priors.blocks[block.name][term].prior
            if isinstance(prior, Prior) and name not in spec.priors.stated:
                yield name, draws, prior
    for p in spec.parameters:
        own = spec.priors.baseline.get(p.name)
        if not isinstance(own, Prior) or own.hyperparameters():  # such a prior is meant to pull its elements together
            continue
        if p.name not in spec.priors.stated and own.distribution in ("Normal", "LogNormal"):
            linked = p.link.forward(values[p.name]).reshape(len(values[p.name]), -1)
            yield from ((name, draws, own) for name, draws in zip(element_names(p.name, p.dims), linked.T, strict=True))


def _within(draws: Array, posterior: Posterior) -> float:
    """The SD within a mode: that within a chain, unless the densest quarter of the draws shows a far smaller one."""
    ordered, quarter = np.sort(draws), len(draws) // 4
    of_densest = (ordered[quarter:] - ordered[: len(ordered) - quarter]).min() / _NORMAL_QUARTER
    return float(min(np.sqrt(draws.reshape(posterior.shape).var(axis=1).mean()), 3 * of_densest))


def _prior_findings(posterior: Posterior) -> Iterator[Finding]:
    """A normal prior moves a normal posterior by ``(mean − μ)·sd/σ²`` of its SDs, if it is much the wider."""
    with np.errstate(all="ignore"):
        pulls = {
            name: abs(draws.mean() - prior.parameters.get("mu", 0))
            * _within(draws, posterior)
            / prior.parameters.get("sigma", 1) ** 2
            for name, draws, prior in _default_normals(posterior)
        }
    if pulled := [name for name, pull in pulls.items() if pull > _LARGEST_PULL]:
        yield Finding(
            f"The data push {listing(pulled)} far out in the default prior, which holds the estimate back by about "
            f"{max(pulls[name] for name in pulled):.1f} posterior SDs.",
            "Look at compare_frequentist(), and state a prior that suits the problem.",
            sampling=False,
        )


def diagnose(posterior: Posterior, data: bool = True, alone: bool = True) -> Diagnostics:
    """Check the sampler's own statistics, the mixing of every parameter, and what the ``data`` leave to the prior.

    A part whose likelihood is joint with others' is not ``alone``, and cannot be set beside its own rows.
    """
    draws, findings = posterior.draws, []
    divergences = int(draws.statistics["diverging"].sum()) if "diverging" in draws.statistics else None
    if divergences:
        findings.append(
            Finding(
                f"{divergences} of {np.prod(posterior.shape)} draws diverged, so part of the posterior may be missed.",
                "Refit with target_accept=0.99, or state firmer priors.",
            )
        )
    if draws.pareto_k is not None and draws.pareto_k > LARGEST_PARETO_K:
        findings.append(
            Finding(
                f"The posterior has heavier tails than the proposals (Pareto k {draws.pareto_k:.2f}).",
                "Refit with engine='hmc'.",
            )
        )
    findings += _mixing_findings(posterior)
    if data and draws.engine != "prior":
        findings += list(_data_findings(posterior)) or _prior_findings(posterior)
        findings += _gap_findings(posterior)
        if (sampling := (sample := posterior.specification.sample).sampling) is not None:
            caveats = sampling.caveats(sample.observations, compared_groups(sample))
            findings += [Finding(*each, sampling=False, warns=False) for each in caveats]
        if caveat := posterior.specification.baseline.caveat(posterior.specification.sample.observations):
            findings.append(Finding(*caveat, sampling=False, warns=False))
        if caveat := posterior.specification.lifetimes.caveat():
            findings.append(Finding(*caveat, sampling=False))
        findings += _misfit_findings(posterior) if alone else []
        if conflict := external_conflict(posterior):
            advice = (
                "See check_external(). Use a baseline that can bend, or, if the counts are of other people, lower "
                "their say with priors={'external_weight': 0.5}."
            )
            findings.append(Finding(f"The model misses the external counts: {conflict}.", advice, sampling=False))
        if unheeded := unheeded_conflict(posterior):
            findings.append(Finding(*unheeded, sampling=False))
        if problem := missing_plateau(posterior):
            advice = (
                "A cured share cannot then be told from late failures: it rests on the baseline's tail and the prior."
            )
            findings.append(Finding(f"Follow-up shows no plateau: {problem}.", advice, sampling=False))
    mixing = posterior.judged_mixing
    r_hat, bulk, tail = (
        float(mixing["r_hat"].max()),
        float(mixing["ess_bulk"].min()),
        float(mixing["ess_tail"].min()),
    )
    return Diagnostics(findings, draws.engine, draws.reason, r_hat, bulk, tail, draws.pareto_k, divergences)
