"""The sentences for checks and problems. They are made here and nowhere else."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..bayes.options import ModelOptions
from ..bayes.problems import Kind, Problem, Remedy, Side
from ..core.messages import counted, listing
from ..data.nouns import Nouns
from .check import OF_TIME, Check
from .fitted import Fitted

# These are also the rows of `Fit.checks`, so they are public.
TITLES = {
    Kind.COUNT_VARIANCE: "variance of the total count",
    Kind.LARGEST_COUNT: "largest total count",
    Kind.AMOUNT_VARIANCE: "variance of the total amount",
    Kind.LARGEST_AMOUNT: "largest total amount",
    Kind.ON_TREE: "correlation on the tree",
    Kind.OFF_TREE: "correlation off the tree",
    Kind.HIGHEST_DISPERSION: "highest dispersion at a vertex",
    Kind.LOWEST_DISPERSION: "lowest dispersion at a vertex",
    Kind.OWN_VOLATILITY: "volatility of a vertex against the rest",
    Kind.SAME_DAY: "correlation of amounts on one day",
    Kind.WINDOW: "number of peaks that follow just outside the window",
    Kind.OCCURRENCE_WIDTH: "mean number of vertices in an occurrence",
    Kind.LARGE_OCCURRENCES: "90% quantile of an occurrence's total",
    Kind.LARGEST_OCCURRENCES: "99% quantile of an occurrence's total",
    Kind.TOGETHER_ON_TREE: "share of joint hits on the tree",
    Kind.TOGETHER_OFF_TREE: "share of joint hits off the tree",
    Kind.LARGEST_CLAIM: "largest amount at a vertex",
    Kind.MEAN_CLAIM: "mean amount at a vertex",
    Kind.COUNT_TREND: "trend of the counts",
    Kind.RECENT_COUNTS: "level of the last periods' counts",
    Kind.AMOUNT_TREND: "trend of the amounts",
    Kind.RECENT_AMOUNTS: "level of the last periods' amounts",
}
_RESTATED = "with the amounts restated for the period at risk"
_FINDINGS = {
    Kind.DIVERGENCES: "{found} draws diverged, so part of the posterior may be missed.",
    Kind.NO_R_HAT: "R-hat needs several chains of several draws.",
    Kind.R_HAT: "The chains disagree: R-hat is {found:.3f} for {where}, above {limit}.",
    Kind.FEW_EFFECTIVE_DRAWS: (
        "Only {found:.0f} effective draws of {where}, below {limit}, so the bands' ends are noisy."
    ),
    Kind.PILE: "Several claims of {where} share the largest amount, which hides how far they went.",
    Kind.FALL: (
        "In {last} there are {share:.0%} as many claims{of} as was usual in {before}. Are recent "
        "claims still to be reported or settled, or has the book shrunk?"
    ),
    Kind.SILENCE: (
        "At one end of the record {where} has no claims, for too long to be chance. Did it open "
        "late, or close?"
    ),
    Kind.WINDOW: (
        "Peaks follow each other by {lag} days or more too often for chance ({where}: "
        "{observed:,.0f} times against {model:,.0f}). So one occurrence is counted as several, "
        "and the largest come out too small."
    ),
    Kind.CONFLICT: (
        "The expert puts the level of {where} for {return_period:,g} periods at "
        "{expert_lower:,.10g} to {expert_upper:,.10g}, and the record alone at "
        "{record_lower:,.10g} to {record_upper:,.10g}. They conflict, and the fit's {both:,.10g} "
        "may suit neither."
    ),
    Kind.JUMP: "The smallest amounts of {where} jump. Did the reporting threshold change?",
    Kind.SEASON: (
        "The events of {where} depend on the season, and the model takes every time of year as "
        "alike. It mistakes the season for chance, so the capital and its shares may be wrong."
    ),
}
_REMEDIES = {
    Remedy.SMALLER_STEPS: (
        "Fit again with target_accept={target_accept:g} (--target-accept {target_accept:g})."
    ),
    Remedy.MORE_CHAINS: "Fit again with chains=4 (--chains 4).",
    Remedy.LONGER_CHAINS: (
        "Fit again with draws={draws}, tune={tune} (--draws {draws} --tune {tune})."
    ),
    Remedy.CHECK_THE_DATA: "Check the data for capped, repeated or smoothed values.",
    Remedy.FIT_A_TREE: "Fit a tree instead of tree='independent' (--tree independent).",
    Remedy.MIND_ALPHAS_BOUND: "Alpha cannot pass its bound, which is low between unequal rates.",
    Remedy.SHARED_FACTOR: "Try shared_factor=True (--shared-factor).",
    Remedy.OWN_FACTORS: "Give it a factor of its own, with own_factors= (--own-factor).",
    Remedy.DOUBT_THE_SHARES: (
        "The shares are in doubt: the occurrence model spreads the capital of a volatile site or "
        "line over the rest. Compare a fit of the counts, with occurrences=False "
        "(--no-occurrences) and own_factors= (--own-factor)."
    ),
    Remedy.LOOK_FOR_DRIVERS: (
        "Look for a trend or a change in exposure, and give it as covariates= (--covariates) or "
        "exposure= (--exposure)."
    ),
    Remedy.OTHER_SEVERITY: "Allow a margin, or try another severity or a higher threshold.",
    Remedy.FIT_OCCURRENCES: "Fit the occurrences, with occurrences=True (--occurrences).",
    Remedy.NAME_THE_EVENTS: (
        "Name each claim's event with occurrence= (--occurrence-column) and fit with "
        "occurrences=True (--occurrences), or allow a margin."
    ),
    Remedy.WIDER_WINDOW: "Read the data with window='auto' (--window auto): {window} days here.",
    Remedy.OTHER_EVENTS: "Try another threshold, window or severity, or allow a margin.",
    Remedy.STATE_THE_LIMIT: "If that is a limit, give it as limit= (--limit); if not, give inf.",
    Remedy.SPLICE: (
        "Fit the tail to the large amounts alone, with severity='spliced' (--severity spliced)."
    ),
    Remedy.MOVE_THE_SPLICE: "Check the largest amounts, or move the splice= (--splice).",
    Remedy.MIND_THE_SHARES: (
        "The checks of the totals pass, so this bears more on the shares, and on the totals of a "
        "few sites or lines, than on the capital. Allow a margin on those."
    ),
    Remedy.DRIFT: (
        "The figures are of the record's average period. For the next one's, fit with drift=True "
        "(--drift)."
    ),
    Remedy.LOOK_FOR_A_BREAK: (
        "Drift follows gradual change. Look for a sudden one, and state it as exposure= "
        "(--exposure); or for claims as threshold= (--threshold), development= (--development), "
        "start= (--start) or end= (--end)."
    ),
    Remedy.STATE_THE_DEVELOPMENT: (
        "Give the share of each period's claims that the table has, from the last period back, as "
        "development=[0.2, 0.6, 0.9] (--development 0.2,0.6,0.9); or development='complete' "
        "(--development complete)."
    ),
    Remedy.STATE_THE_SPAN: (
        "Give that line its first day as start= (--start VERTEX=DATE), or its last as end= "
        "(--end VERTEX=DATE). If it was on risk throughout, give the record's first day, or the "
        "word open for its end."
    ),
    Remedy.STATE_THE_THRESHOLDS: (
        "Give each period's threshold as threshold= (--threshold FILE), even if it did not change."
    ),
    Remedy.QUESTION_THE_EXPERT: (
        "Check that the expert means one event, in the data's unit and for the same book. If so, "
        "compare a fit without evidence= (--evidence), and hold the larger figure."
    ),
    Remedy.WHOLE_YEARS: (
        "For a year's capital, fit whole years and use no horizon: for claims or daily values, "
        "with period='year' (--period year). For one month's or quarter's, give the season as "
        "covariates= (--covariates)."
    ),
}
# A problem's cause is what its first remedy mends.
_CAUSES = {
    "The computation has not settled.": (
        Remedy.SMALLER_STEPS,
        Remedy.MORE_CHAINS,
        Remedy.LONGER_CHAINS,
    ),
    "An expert and the record disagree.": (Remedy.QUESTION_THE_EXPERT,),
    "The record has seasons, and the model has none.": (Remedy.WHOLE_YEARS,),
    "The record falls at its end.": (Remedy.STATE_THE_DEVELOPMENT,),
    "A line may not have been on risk throughout.": (Remedy.STATE_THE_SPAN,),
    "The threshold seems to have changed.": (Remedy.STATE_THE_THRESHOLDS,),
    "The record changes over time, and the model takes it as steady.": (Remedy.DRIFT,),
    "The record changes more sharply than the model does.": (Remedy.LOOK_FOR_A_BREAK,),
    "The claims seem to have a limit.": (Remedy.STATE_THE_LIMIT,),
    "The model does not match the sizes of the events.": (
        Remedy.SPLICE,
        Remedy.MOVE_THE_SPLICE,
        Remedy.OTHER_SEVERITY,
    ),
    "One storm seems to be counted as several.": (Remedy.WIDER_WINDOW,),
    "The model misses what one event does at several {vertices}.": (
        Remedy.FIT_OCCURRENCES,
        Remedy.NAME_THE_EVENTS,
        Remedy.OTHER_EVENTS,
    ),
    "The {vertices} move together more than the model allows.": (
        Remedy.FIT_A_TREE,
        Remedy.SHARED_FACTOR,
        Remedy.MIND_ALPHAS_BOUND,
    ),
    "One {vertex} varies more than the rest.": (Remedy.OWN_FACTORS, Remedy.DOUBT_THE_SHARES),
    "The {period}s differ more than the model allows.": (Remedy.LOOK_FOR_DRIVERS,),
    "The record varies less than the model does.": (Remedy.CHECK_THE_DATA,),
    "The model is inexact about how pairs of {vertices} are hit together.": (
        Remedy.MIND_THE_SHARES,
    ),
}


class Cause(NamedTuple):
    heading: str
    findings: list[str]
    remedy: str
    grave: bool

    def __str__(self) -> str:
        return " ".join([self.heading, *self.findings, self.remedy])


def causes_of(fitted: Fitted) -> list[Cause]:
    """A fit's warnings grouped by cause, worded in its data's nouns, like "line" and "year"."""
    return causes(fitted.problems, Nouns.of(fitted.spec.events))


def causes(problems: list[Problem], nouns: Nouns) -> list[Cause]:
    """The problems grouped by their cause, each cause with one remedy, and the grave ones first."""
    found = []
    for title, remedies in _CAUSES.items():
        if matching := [problem for problem in problems if problem.remedies[0] in remedies]:
            first = min(matching, key=lambda problem: remedies.index(problem.remedies[0]))
            remedy = _REMEDIES[first.remedies[0]].format(**first.figures)
            costs = dict.fromkeys(text for problem in matching for text in _cost_text(problem))
            grave = any(problem.grave for problem in matching)
            findings = [*map(_finding, matching), *costs]
            found.append(Cause(title.format(**nouns._asdict()), findings, remedy, grave))
    return sorted(found, key=lambda cause: not cause.grave)


def sentences(problem: Problem) -> str:
    """A problem in words: what was found, what it costs, and what to do about it."""
    remedies = (_REMEDIES[remedy].format(**problem.figures) for remedy in problem.remedies)
    return " ".join([_finding(problem), *_cost_text(problem), *remedies])


def _finding(problem: Problem) -> str:
    if problem.kind not in _FINDINGS:
        return _failed_check(problem)
    where = listing(problem.where)
    return _FINDINGS[problem.kind].format(
        where=where, of=where and f" of {where}", **problem.figures
    )


def _failed_check(problem: Problem) -> str:
    than, off = ("higher", "low") if problem.side is Side.HIGH else ("lower", "high")
    observed, model = figures_text(problem.figures["observed"], problem.figures["model"])
    where = f" ({listing(problem.where)})" if problem.where else ""
    effect = f", so capital is likely too {off}"
    if problem.remedies[0] in (Remedy.OWN_FACTORS, Remedy.DOUBT_THE_SHARES, Remedy.WIDER_WINDOW):
        effect = ", so its share is likely too low" if problem.kind is Kind.OWN_VOLATILITY else ""
    elif Remedy.MIND_THE_SHARES in problem.remedies:
        effect = ""
    gap = f"{observed} against {model}"
    if problem.figures.get("is_restated"):
        gap += f", {_RESTATED}"
    if problem.kind in OF_TIME:
        gap = f"by {abs(problem.figures['observed']):.1f} standard errors"
    if problem.figures.get("cost") is not None:
        effect = ""
    return f"The {TITLES[problem.kind]}{where} is {than} than the model allows ({gap}){effect}."


def _cost_text(problem: Problem) -> list[str]:
    """A list of one sentence on how far a misfit moves the capital; empty if that is not known."""
    if (cost := problem.figures.get("cost")) is None:
        return []
    return [
        f"Against the record resampled, the model moves {cost.moved:.1%} of the capital between "
        f"sites or lines, and its TVaR of the group that it fits worst ({listing(cost.region)}) "
        f"is {abs(cost.gap):.1%} {'lower' if cost.gap < 0 else 'higher'}."
    ]


def notes(fitted: Fitted) -> list[str]:
    """A remark on each check that failed without making the capital materially too low."""
    failed = (check for check in fitted.checks if not (check.passed or check.is_problem))
    return [_verdict(check, fitted.spec.options) for check in failed]


def outcome(check: Check) -> str:
    if check.passed or check.is_problem:
        return "passed" if check.passed else "FAILED"
    return "off, at little cost" if check.cost else "off, on the prudent side"


def _verdict(check: Check, options: ModelOptions) -> str:
    if check.passed:
        basis = f", {_RESTATED}" if check.figures.get("is_restated") else ""
        return f"Consistent with the model{basis}."
    problem = check.problem(options)
    if check.is_problem or check.cost is None:
        return sentences(problem)
    return " ".join([_finding(problem), *_cost_text(problem), "That is not material."])


def figures_text(observed: float, *others: float) -> list[str]:
    """A check's statistic and the numbers it is compared with, as text with equal decimals."""
    return [f"{value:z,.{0 if abs(observed) >= 30 else 2}f}" for value in (observed, *others)]


def checks_table(checks: list[Check], options: ModelOptions) -> pd.DataFrame:
    rows = {}
    for check in checks:
        lower, median, upper = np.quantile(check.simulated, [0.05, 0.5, 0.95])
        figures = check.observed.mean(), median, lower, upper, check.p_value, check.passed
        rows[TITLES[check.kind]] = (*figures, _verdict(check, options), check.is_problem)
    columns = ["observed", "model", "lower", "upper", "p_value", "passed", "verdict", "material"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns)
    return table.astype({"passed": bool, "material": bool}).rename_axis("check")


def heading(fitted: Fitted) -> str:
    vertices = counted(len(fitted.spec.tree.vertices), "vertex", "vertices")
    return f"Fit of {vertices} over {counted(len(fitted.spec.counts), 'period')}"


def summary(fitted: Fitted) -> list[str]:
    """The lines that describe a fit when it is printed: its model, draws and checks."""
    sizes, checks = fitted.posterior.sizes, fitted.checks
    return [
        f"  Model: {fitted.spec.describe()}",
        *([f"  Why: {fitted.settings['why']}"] if "why" in fitted.settings else []),
        f"  Draws: {sizes['chain']} chains of {sizes['draw']}; "
        f"R-hat at most {fitted.convergence['r_hat'].max():.3f}, {fitted.divergences} divergences",
        f"  Checks: {sum(check.passed for check in checks)} of {len(checks)} passed",
    ]


def problem_lines(fitted: Fitted) -> list[str]:
    """A printed line for each of a fit's problems and notes."""
    problems = [f"  Problem: {sentences(problem)}" for problem in fitted.problems]
    return problems + [f"  Note: {remark}" for remark in notes(fitted)]
