"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from ..core.files import atomic
from ..core.labels import flat_list
from ..results import capital as wording
from ..results.capital import Answer
from ..results.checks import figures_text
from . import check_plots, dependence_plots, risk_plots

if TYPE_CHECKING:
    from ..results.fit import Fit

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("pymc_mpmrf", "report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(amount=wording.amount, percent=wording.percent, level=wording.level)
# As text, any alphabet shows. The salt makes the same fit give the same file.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "pymc-mpmrf", "text.usetex": False}


def write_report(
    fit: "Fit",
    path: str | os.PathLike[str],
    kappa: float,
    prob: float,
    at: dict[str, Any],
    coordinates: Any,
    title: str,
) -> None:
    write_page(
        Answer(fit, tuple(flat_list(kappa, "kappa", below=1)), prob, at),
        path,
        coordinates=coordinates,
        title=title,
    )


def write_page(
    answer: Answer,
    path: str | os.PathLike[str],
    *,
    coordinates: Any = None,
    title: str = "Capital and its allocation",
    comparison: pd.DataFrame | None = None,
) -> None:
    fit = answer.fit
    with atomic(path) as temporary:
        page = _TEMPLATES.get_template("page.html").render(
            title=title,
            answer=answer,
            fit=fit,
            headline=answer.headline,
            carriers=answer.carriers.head(3).to_dict("records"),
            period=fit.events._source["period"],
            counts_only=fit._spec.severity is None,
            model=fit._describe(),
            facts=fit.events._facts(),
            sampler_problems=fit._fitting_problems,
            failed=fit.checks[~fit.checks["passed"]],
            totals=wording.totals_text(answer),
            allocation=wording.allocation_text(answer),
            comparison=None if comparison is None else wording.comparison_text(comparison),
            alternative=None if comparison is None else comparison.iloc[-1],
            checks=_checks_text(fit),
            convergence=_convergence_text(fit),
            figures=_figures(answer, coordinates),
        )
        temporary.write_text(page, encoding="utf-8")


def _image(
    draw: Callable[[Any], Any], size: tuple[float, float], grid: tuple[int, int] = (1, 1)
) -> str:
    """A figure as a data URL. Inside an img element an SVG can run nothing."""
    figure, buffer = Figure(size, layout="constrained"), io.BytesIO()
    with matplotlib.rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(figure.subplots(*grid))
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None}, dpi=150)
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _figures(answer: Answer, coordinates: Any) -> dict[str, str]:
    fit, portfolio, prob, half = answer.fit, answer.portfolio, answer.prob, (4.6, 3.4)
    risk, width = answer.risk.sel(kappa=[answer.levels[-1]]), len(fit.tree.vertices)
    observed = () if answer.scenario else risk_plots.observed_totals(fit)
    figures = {
        "tvar": _image(lambda ax: risk_plots.tvar(portfolio, prob=prob, ax=ax), half),
        "exceedance": _image(
            lambda ax: risk_plots.exceedance(portfolio, observed=observed, prob=prob, ax=ax), half
        ),
        "contributions": _image(
            lambda ax: risk_plots.contributions(risk, prob=prob, ax=ax),
            (8.4, risk_plots.forest_size(width)[1]),
        ),
    }
    if width > 1:
        size = (8.4, dependence_plots.tree_size(width)[1])
        figures["tree"] = _image(
            lambda ax: dependence_plots.tree(portfolio, risk=risk, coordinates=coordinates, ax=ax),
            size,
        )
        figures["correlations"] = _image(
            lambda ax: dependence_plots.correlations(fit, ax=ax), (4.6, 3.8)
        )
    if len(fit.checks):
        grid = check_plots.checks_shape(fit)
        figures["checks"] = _image(
            lambda axes: check_plots.checks(fit, axes=axes), (8.4, 1.6 * grid[0]), grid
        )
    return figures


def _checks_text(fit: "Fit") -> pd.DataFrame:
    rows = []
    for name, row in fit.checks.iterrows():
        observed, lower, upper = figures_text(row["observed"], row["lower"], row["upper"])
        result = "passed" if row["passed"] else "FAILED"
        rows.append(
            (
                str(name).capitalize(),
                observed,
                f"{lower} to {upper}",
                f"{row['p_value']:.3f}",
                result,
            )
        )
    return pd.DataFrame(rows, columns=["Check", "Observed", "Model's 90% range", "p", "Result"])


def _convergence_text(fit: "Fit") -> pd.DataFrame:
    rows = [
        (n, f"{r:.3f}", f"{bulk:,.0f}", f"{tail:,.0f}")
        for n, r, bulk, tail in fit.convergence.itertuples()
    ]
    return pd.DataFrame(
        rows, columns=["Variable", "Largest R-hat", "Least bulk ESS", "Least tail ESS"]
    )
