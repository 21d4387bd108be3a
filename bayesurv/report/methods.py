"""What was fitted to what, and how: as a list, and as a paragraph that a paper could use."""

from __future__ import annotations

import platform
from importlib.metadata import version

from bayesurv.report.analysis import Analysis
from bayesurv.report.document import Definitions, Paragraph, Passage, Section
from bayesurv.report.phrases import counted, in_a_list
from bayesurv.report.text import heading
from bayesurv.specification import Specification
from bayesurv.specification.incomplete import incomplete_covariates, taken_as_complete
from bayesurv.version import __version__

_SAMPLERS = {
    "exact": "exact sampling from the conjugate posterior",
    "laplace_mcmc": "Metropolis–Hastings sampling with independent proposals",
    "hmc": "Hamiltonian Monte Carlo",
    "nutpie": "the No-U-Turn sampler of nutpie",
    "pymc": "the No-U-Turn sampler of PyMC",
    "gibbs": "Gibbs sampling of the missing covariates in turn with Hamiltonian moves of the parameters",
    "prior": "independent sampling from the prior",
}
_LIBRARIES = ("pymc", "pytensor", "arviz", "nutpie", "numpy", "scipy", "pandas")
_SURNAMES = {"weibull": "Weibull", "gompertz": "Gompertz", "makeham": "Makeham", "lomax": "Lomax"}
_SURNAMES |= {"laguerre": "Laguerre", "gaussian": "Gaussian", "f": "F"}
_SURNAMES |= {
    "lognormal": "log-normal",
    "loglogistic": "log-logistic",
    "mspline": "M-spline",
    "piecewise": "piecewise-constant",
    "dirichlet": "Dirichlet",
}


def _in_prose(name: str) -> str:
    """``gompertz_makeham`` as it is written in a sentence."""
    words = " ".join(_SURNAMES.get(word, word) for word in name.split("_"))
    return words.replace("Gompertz Makeham", "Gompertz–Makeham")


def _kind(spec: Specification) -> str:
    """The model in a few words. Where effects change with time, its hazards are not proportional."""
    eta = spec.hazard.predictors.eta
    cure = "" if spec.hazard.predictors.cure is None else " cure"
    if not spec.lifetimes.describes_times:
        kind = "Cox model"
    elif not (eta.has_covariates or eta.groupings):
        kind = f"{_in_prose(spec.baseline.name)}{cure} model"
    else:
        regression = "hazard" if eta.varies and spec.regression.is_log_hazard_ratio else spec.regression.name
        kind = f"{_in_prose(spec.baseline.name)} {regression}{cure} model"
    extras = ["effects that change with time"] if eta.varies else []
    if spec.sample.groupings:
        extras.append(f"clustering by {in_a_list(each.name for each in spec.sample.groupings)}")
    return f"{kind} with {in_a_list(extras)}" if extras else kind


def overview(analysis: Analysis) -> str:
    """One sentence on the model and the data."""
    specs, composition = analysis.posteriors.specifications, analysis.composition
    model = f"A Bayesian {_kind(specs[0])}"
    if composition.title:
        model = f"A Bayesian {composition.title.lower()} model"
    if not analysis.has_data:
        return f"{model} was saved without its data, so there are no counts, curves or checks against them."
    rows, sample = analysis.rows, specs[0].sample
    if sample.subject is None:
        size = counted(rows.seen.copies.sum(), "observation")
    else:
        size = f"{counted(analysis.subjects.seen.copies.sum(), 'subject')} in {counted(len(rows.seen), 'row')}"
    events = counted(rows.seen.events, "event")
    if composition.title:
        each = (
            f"{analysis.wording.variable(name)}: {spec.sample.observations.events:,}"
            for name, spec in zip(rows.names, specs, strict=True)
        )
        events += f" ({', '.join(each)})"
    verb = "fitted to" if analysis.fitted else "set up for"
    robust = "" if sample.sampling is None else f" The intervals are sandwich-adjusted for {sample.sampling}."
    return f"{model} was {verb} {size} with {events}, followed up to {analysis.time(rows.seen.follow_up)}.{robust}"


def _model_sentences(spec: Specification, label: str) -> list[str]:
    predictors, formula = spec.hazard.predictors, spec.sample.design.formula.text
    sentences = [
        f"The {_kind(spec)} of the {label} had the formula {formula}." if label else f"The formula was {formula}."
    ]
    if (baseline := spec.baseline.describe()) != spec.baseline.name:
        sentences.append(f"The baseline was {baseline}.")
    if spec.sample.design.strata:
        sentences.append(f"Each of the {len(spec.sample.design.strata):,} strata had its own baseline.")
    for name, predictor in predictors.ancillary.items():
        sentences.append(f"The parameter {name} had the formula {predictor.design.formula.text.strip()}.")
    if predictors.cure is not None:
        sentences.append(f"The log odds of being cured had the formula {predictors.cure.design.formula.text.strip()}.")
    if predictors.background is not None:
        sentences.append(f"The model describes the excess over {predictors.background.describe()}.")
    sentences += [f"{name} were modelled as follows: {words}." for name, words in spec.lifetimes.describe().items()]
    if gaps := incomplete_covariates(spec):
        sentences.append(
            f"Missing covariates were imputed jointly with the outcome, by regressions on the other covariates: "
            f"{gaps.what_was_imputed}. They were assumed to be {gaps.assumption}. Curves are averaged over "
            f"{len(gaps.columns[0].imputed)} imputations, and counts and checks use one."
        )
    for factor in taken_as_complete(spec).factors[1:]:
        sentences += [f"{name} evidence entered the likelihood: {words}." for name, words in factor.describe().items()]
    return sentences


def _data_sentences(analysis: Analysis) -> list[str]:
    if not analysis.has_data:
        return []
    sample = analysis.posteriors.first.specification.sample
    kinds = in_a_list(f"{count:,} {kind}" for kind, count in analysis.rows.seen.counts().items())
    sentences = [] if sample.observations.resolution else [f"The times were {kinds}."]
    if sample.observations.resolution:
        sentences.append(f"Times had been rounded up to multiples of {sample.observations.resolution:g}.")
    if sample.weights is not None:
        sentences.append(f"Each row counted as many times as its value of {sample.weights}.")
    if sample.sampling is not None:
        sentences += sample.sampling.sentences(sample.observations)
    if sample.dropped:
        sentences.append(f"The analysis left out {counted(sample.dropped, 'incomplete row')}.")
    if not analysis.rows.seen.exact.all():
        sentences.append("Censoring was taken to be uninformative, given the covariates.")
    return sentences


def _prior_sentence(analysis: Analysis) -> str:
    stated = [
        key + name for key, each in analysis.posteriors.items() for name in sorted(each.specification.priors.stated)
    ]
    if stated:
        return f"Priors were stated for {in_a_list(stated, 8)}; any others were the package's defaults."
    if any(spec.baseline.has_own_priors for spec in analysis.posteriors.specifications):
        return "Apart from those in the baseline's own settings, the priors were the package's defaults."
    return "The priors were the package's defaults."


def _sampling_sentences(analysis: Analysis) -> list[str]:
    posteriors, diagnostics = analysis.posteriors, analysis.diagnostics
    engines = dict.fromkeys(_SAMPLERS.get(each.draws.engine, "a sampler of the user's") for each in posteriors.values())
    sentences = [f"The results rest on {posteriors.first.count:,} draws, made by {in_a_list(engines)}."]
    if analysis.summary.size and not all(each.draws.independent for each in posteriors.values()):
        least = min(diagnostics.ess_bulk, diagnostics.ess_tail)
        sentences.append(
            f"The largest R-hat was {diagnostics.r_hat:.3f}, and the smallest effective sample size {least:,.0f}."
        )
    if not diagnostics.ok:
        sentences.append("The draws failed the checks of convergence.")
    source = "posterior" if analysis.fitted else "prior"
    return [*sentences, f"Estimates are {source} medians, with equal-tailed 95% credible intervals."]


def _description(spec: Specification, has_data: bool) -> Definitions:
    if not has_data:
        return Definitions([("Formula", spec.sample.design.formula.text), ("Baseline", spec.baseline.describe())])
    title, *lines = heading(spec)
    return Definitions([("Model", title), *(line.partition(":")[::2] for line in lines)])


def priors(analysis: Analysis) -> Passage:
    """Every prior of every part."""
    each = {prefix: own.specification.priors.in_words() for prefix, own in analysis.posteriors.items()}
    title = analysis.composition.heading
    return Passage([Section("Priors", [Section(title(k), [Definitions([*x.items()])]) for k, x in each.items() if x])])


def methods(analysis: Analysis) -> Passage:
    """The paragraph."""
    sentences = [overview(analysis), *_data_sentences(analysis)]
    for prefix, each in analysis.posteriors.items():
        sentences += _model_sentences(each.specification, analysis.composition.label(prefix))
    sentences += [_prior_sentence(analysis), *_sampling_sentences(analysis)]
    if analysis.predicts:
        sentences += analysis.curve_notes
    sentences.append(f"The software was bayesurv {__version__}, on PyMC {version('pymc')}.")
    return Passage([Section("Methods", [Paragraph(" ".join(sentences))])])


def model_details(analysis: Analysis) -> Section:
    """The lines that a printed model starts with."""
    each = {prefix: _description(own.specification, analysis.has_data) for prefix, own in analysis.posteriors.items()}
    return Section("Data and model", [Section(analysis.composition.heading(key), [own]) for key, own in each.items()])


def versions() -> Section:
    """Those of the software that wrote the report."""
    named = [f"bayesurv {__version__}", f"Python {platform.python_version()}"]
    named += [f"{name} {version(name)}" for name in _LIBRARIES]
    return Section("Versions", [Paragraph(f"{in_a_list(named)}.")])
