"""A report's checks: of the draws, of the model against its data, of the priors, and against a frequentist fit."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from bayesurv.checks.borrowing import historical_factor
from bayesurv.checks.power_scaling import THRESHOLD, power_scale
from bayesurv.errors import ModelError
from bayesurv.hazards.parameters import Link
from bayesurv.numerics.arrays import Array
from bayesurv.reference.comparison import parameter_links
from bayesurv.report.analysis import Analysis
from bayesurv.report.document import Block, Figure, Paragraph, Passage, Section, Table, attempt
from bayesurv.report.imputed import draw_imputed, imputed_table
from bayesurv.report.parameters import leading_parameters
from bayesurv.report.phrases import in_a_list
from bayesurv.specification.incomplete import incomplete_covariates

_MOST_REPLICATED = 20_000  # observations
_MOST_REWEIGHTED = 50_000  # rows, each of whose likelihood is needed in every draw


def _sampling(analysis: Analysis) -> Passage:
    diagnostics = analysis.diagnostics
    findings = [str(each) for each in sorted(diagnostics, key=lambda each: not each.sampling)]
    return Passage([Paragraph(" ".join(diagnostics._verdict()))], findings=findings)


def _replicates(analysis: Analysis) -> Passage:
    if not analysis.predicts:
        return Passage()
    if analysis.rows.seen.weights.sum() > _MOST_REPLICATED:
        raise ModelError(f"It is slow with over {_MOST_REPLICATED:,} observations. Call predictive_check() to run it.")
    check = analysis.fit.predictive_check(analysis.groups, random_seed=0)
    name, table, verdict = check._printed()
    headings = {
        "group": "Group",
        "cause": "Cause",
        "events": "Events",
        "replicated": "In 95% of the replicates",
        "p_value": "p",
    }
    table = table.assign(replicated=[f"{low:.0f} to {high:.0f}" for low, high in table[["lower", "upper"]].to_numpy()])
    note = "p is the share of the replicates whose curve strays as far from their mean as the data's does."
    blocks: list[Block] = [
        Paragraph(f"{name}. {verdict}"),
        Table.of_numbers(table, headings, [note], stubs=1 + ("cause" in table)),
        Figure("The data's curves among those of tables simulated from the model", analysis.over_time(check.plot)),
    ]
    return Passage(blocks, findings=[] if check.ok else [f"{name}: {verdict}"])


def _effects_over_time(analysis: Analysis, prefix: str, part: Any) -> Passage:
    """The test needs covariates, and the order of the failures."""
    sample = part._posterior.specification.sample
    if not (analysis.has_data and analysis.fitted and sample.predictors.eta.has_covariates):
        return Passage()
    seen = sample.observations.as_recorded()
    if not seen.events or (seen.failed & ~seen.exact).any() or (seen.observed_by < float("inf")).any():
        return Passage()
    check = part.check_proportional_hazards()
    name, table, verdict = check._printed()
    headings = {"term": "Term", "statistic": "Chi-square", "df": "df", "p_value": "p"}
    blocks: list[Block] = [Paragraph(f"{name}. {verdict}"), Table.of_numbers(table, headings)]
    label = analysis.composition.label(prefix)
    finding = f"{name}{f', for the {label}' if label else ''}: {verdict}"
    return Passage([Section(analysis.composition.heading(prefix), blocks)], findings=[] if check.ok else [finding])


def _proportionality(analysis: Analysis) -> Passage:
    return Passage.joined("", [_effects_over_time(analysis, *each) for each in analysis.parts.items()])


def _linked_draws(analysis: Analysis, names: list[str]) -> dict[str, Array]:
    """A positive parameter's are logarithms, lest a few draws far out in its tail be taken for a shift."""
    found = {}
    for prefix, posterior in analysis.posteriors.items():
        spec, elements = posterior.specification, posterior.elements()
        links = parameter_links(spec)
        for k, name in enumerate(spec.element_names):
            found[prefix + name] = links.get(name, Link.IDENTITY).forward(elements[..., k])
    return {name: found[name] for name in names}


def _sensitivity(analysis: Analysis) -> Passage:
    if not (analysis.has_data and analysis.fitted and (names := leading_parameters(analysis.posteriors))):
        return Passage()
    if len(analysis.rows.seen) > _MOST_REWEIGHTED:
        raise ModelError(f"It is slow with over {_MOST_REWEIGHTED:,} rows. Call power_scale() to run it.")
    table = power_scale(analysis.fit._model._own_priors, analysis.posteriors, _linked_draws(analysis, names))
    table = table.rename_axis("name").reset_index()
    findings = []
    if sensitive := list(table["name"][table["prior"] >= THRESHOLD]):
        findings = [f"The prior has a notable influence on {in_a_list(sensitive, 6)}. Try prior_sensitivity()."]
    headings = {"name": "Parameter", "diagnosis": "Diagnosis", "prior": "Prior", "likelihood": "Likelihood"}
    note = (
        "Each number is how far the posterior moves when the prior or the likelihood is raised to a power, on the log "
        f"scale for a positive parameter. {THRESHOLD} or more is notable."
    )
    verdict = " ".join(findings) or "None of these parameters is sensitive to the prior."
    return Passage([Paragraph(verdict), Table.of_numbers(table, headings, [note], stubs=2)], findings=findings)


def _frequentist(analysis: Analysis) -> Passage:
    if not (analysis.has_data and analysis.fitted and (names := leading_parameters(analysis.posteriors))):
        return Passage()
    latent = any(each.latent for spec in analysis.posteriors.specifications for each in spec.hazard.random_effects)
    if latent and analysis.engine == "builtin":  # their likelihood has no maximum to compare with
        return Passage()
    comparison = analysis.comparison()
    table = comparison.loc[names].assign(median=analysis.summary["median"]).dropna(subset="estimate")
    if not len(table):
        return Passage()
    judged = table["agrees"].dropna().astype(bool)
    verdict, findings = "The posterior agrees with the frequentist fit." if len(judged) else "", []
    if differing := list(judged.index[~judged]):
        verdict = f"The posterior differs from the frequentist fit in {in_a_list(differing, 6)}."
        reasons = dict.fromkeys(comparison.attrs["reasons"].get(name, "") for name in differing)
        findings = [" ".join([verdict, *filter(None, reasons)])]
    headings = {
        "name": "Parameter",
        "median": "Posterior median",
        "estimate": "Estimate",
        "se": "SE",
        "difference_in_se": "Difference in SEs",
        "agrees": "Agrees",
        "cox_estimate": "Cox's estimate",
    }
    notes = ["The difference is the posterior mean less the estimate.", *comparison.notes(table.index)]
    shown = Table.of_numbers(table.rename_axis("name").reset_index(), headings, notes)
    return Passage([Paragraph(verdict), shown], findings=findings)


def _imputed(analysis: Analysis) -> Passage:
    if not (analysis.has_data and (gaps := incomplete_covariates(analysis.posteriors.first.specification))):
        return Passage()
    headings = {name: name.capitalize() for name in ("column", "level", "missing", "model", "observed", "imputed")}
    note = "The last two columns have a number's mean, or a level's share."
    return Passage(
        [
            Paragraph(f"The values were assumed to be {gaps.assumption}, which the data cannot confirm."),
            Table.of_numbers(imputed_table(gaps), headings, [note], stubs=2),
            Figure("The observed values, and those of each imputation", partial(draw_imputed, gaps, None)),
        ]
    )


def _history(analysis: Analysis, prefix: str, part: Any) -> Passage:
    if not (analysis.has_data and analysis.fitted and historical_factor(part._posterior.specification)):
        return Passage()
    check, label = part.check_borrowing(), analysis.composition.label(prefix)
    headings = {"aspect": "Aspect", "study": "Study", "ratio": "Trial's hazard over the study's", "p": "p"}
    blocks: list[Block] = [
        Paragraph(" ".join(verdict := check._verdict())),
        Table.of_numbers(check.table, headings, [], stubs=2),
        Figure("The historical survival beside the trial's", analysis.over_time(check.plot)),
    ]
    sentence = f"Historical data{f' for the {label}' if label else ''}: {verdict[0]} {verdict[-1]}"
    return Passage([Section(analysis.composition.heading(prefix), blocks)], [sentence])


def _borrowing(analysis: Analysis) -> Passage:
    return Passage.joined("", [_history(analysis, *each) for each in analysis.parts.items()])


_CHECKS: dict[str, Callable[[Analysis], Passage]] = {
    "Sampling": _sampling,
    "Imputed values": _imputed,
    "Replicated data": _replicates,
    "Historical data": _borrowing,
    "Effects over time": _proportionality,
    "Sensitivity to the prior": _sensitivity,
    "Beside the frequentist fit": _frequentist,
}


def _run(title: str, check: Callable[[Analysis], Passage], analysis: Analysis) -> Passage:
    """A check with no meaning for the model gives nothing. One that has a meaning and cannot be made says why."""
    try:
        return Passage.joined(title, [check(analysis)])
    except ModelError as error:
        return Passage([Section(title, [Paragraph(f"This check was not made. {error}")])])


def checks(analysis: Analysis) -> Passage:
    """Each check under its title, and a finding for each that fails."""
    each = [attempt(f"The check “{title}”", partial(_run, title, check, analysis)) for title, check in _CHECKS.items()]
    return Passage.joined("Checks", each)
