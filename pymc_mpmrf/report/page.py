"""The HTML report: one file, with no script and nothing to fetch."""

import base64
import io
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..bayes.problems import Kind
from ..bayes.spec import Spec
from ..core.files import atomic
from ..core.messages import muted
from ..core.progress import progress
from ..data.events import record_of
from ..data.nouns import Nouns, extent_of
from ..results.capital import Capital
from ..results.explanation import Explanation
from ..results.occurrence_records import real_hits
from ..results.view import fitted_of
from ..results.wording import causes_of, notes
from . import (
    check_plots,
    cover_plots,
    cover_tables,
    decision_tables,
    dependence_plots,
    record_tables,
    risk_plots,
    style,
    time_plots,
    time_tables,
)
from .doubts import doubts_of
from .figures import amount, level
from .headline import headline, other_figures
from .outside_tables import outside_notes, outside_text
from .tables import (
    allocation_text,
    checks_text,
    comparison_text,
    convergence_text,
    maximum_loss_text,
    on_measure,
    shares_text,
    totals_text,
)
from .why import (
    MOST_ROWS,
    bad_period_text,
    cases_text,
    draw_tornado,
    draw_waterfall,
    held_text,
    steps_text,
    why_sentences,
)

# The most rows of shares that the first page has room for.
_SHARE_ROWS = 10
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("pymc_mpmrf", "report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(amount=amount, level=level)
# As text, any alphabet shows. The salt makes the same fit give the same file.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "pymc-mpmrf", "text.usetex": False}
_SVG |= {"figure.autolayout": False, "figure.constrained_layout.use": False}


def write_page(
    capital: Capital,
    path: str | os.PathLike[str],
    figures: dict[str, str],
    *,
    title: str = "Capital and its allocation",
    comparison: pd.DataFrame | None = None,
    why: Explanation | None = None,
) -> None:
    fit, fitted = capital.fit, fitted_of(capital.fit)
    record = record_of(fit.events)
    comparison = None if comparison is None else on_measure(comparison, capital.measure)
    with atomic(path) as temporary:
        page = _TEMPLATES.get_template("page.html").render(
            title=title,
            capital=capital,
            fit=fit,
            scenario=capital.at.describe(),
            nouns=Nouns.of(fit.events),
            extent=extent_of(fit.events),
            headline=headline(capital),
            other_figures=other_figures(capital),
            shares=shares_text(capital, _SHARE_ROWS),
            doubts=doubts_of(capital, why),
            maxima=maximum_loss_text(capital),
            about_medians=cover_tables.ABOUT_MEDIANS,
            counts_only=not fitted.spec.has_amounts,
            by_occurrence=fitted.spec.options.occurrences,
            model=fitted.spec.describe(),
            facts=record.facts(),
            causes=causes_of(fitted),
            splices=_splices(fitted.spec),
            failed=sum(not check.passed for check in fitted.checks),
            notes=notes(fitted),
            record=record_tables.record_text(capital),
            record_note=record_tables.record_note(capital),
            own_levels=record_tables.own_levels_text(capital),
            totals=totals_text(capital),
            movement=time_tables.movement_text(capital),
            horizon=time_tables.horizon_note(capital),
            history=time_tables.history_text(capital),
            allocation=allocation_text(capital),
            return_periods=cover_tables.return_periods_text(capital),
            reinsurance=_reinsurance(capital) if capital.covers else None,
            decision=_decision(capital),
            outside_notes=outside_notes(capital),
            outside=outside_text(capital),
            comparison=None if comparison is None else comparison_text(comparison),
            others={} if comparison is None else comparison.set_index("model").to_dict("index"),
            checks=checks_text(fit),
            convergence=convergence_text(fit),
            held=held_text(capital),
            why=why and _why(capital, why),
            figures=figures | (_why_figures(capital, why) if why else {}),
        )
        temporary.write_text(page, encoding="utf-8")


def _decision(capital: Capital) -> dict[str, Any] | None:
    if capital.decision is None:
        return None
    return {
        "text": decision_tables.decision_text(capital),
        "notes": decision_tables.decision_notes(capital),
        "results": decision_tables.results_text(capital.decision),
        "renewal": decision_tables.renewal_text(capital.decision),
    }


def _why(capital: Capital, why: Explanation) -> dict[str, Any]:
    return {
        "sentences": why_sentences(why),
        "bad": why.bad,
        "bad_table": why.bad and bad_period_text(why.bad),
        "steps": None if why.change is None else steps_text(why.change),
        "cases": cases_text(why, capital.lead["predictive"]),
    }


def _why_figures(capital: Capital, why: Explanation) -> dict[str, str]:
    figures = {}
    if (groups := why.parameters) is not None:
        title, rows = f"{capital.measure} {level(capital.levels[-1])}", min(len(groups), MOST_ROWS)
        figures["tornado"] = _image(
            lambda ax: draw_tornado(ax, groups, title), (8.4, 0.9 + 0.3 * rows)
        )
    if (steps := why.change) is not None:
        figures["waterfall"] = _image(lambda ax: draw_waterfall(ax, steps), (8.4, 3.6))
    return figures


def _reinsurance(capital: Capital) -> dict[str, Any]:
    return {
        "positions": cover_tables.positions_text(capital),
        "prices": cover_tables.prices_text(capital),
        "carriers": cover_tables.carriers_text(capital),
        "notes": cover_tables.notes_on_covers(capital),
    }


def _splices(spec: Spec) -> str:
    pairs = () if spec.splices is None else zip(spec.tree.vertices, spec.splices, strict=True)
    return ", ".join(f"{vertex} {amount(point)}" for vertex, point in pairs)


def _image(
    draw: Callable[[Any], Any], size: tuple[float, float], grid: tuple[int, int] = (1, 1)
) -> str:
    """Draw a plot, and return it as an SVG data URL, which can run nothing in an img element."""
    figure, buffer = Figure(size, layout=(layout := ConstrainedLayoutEngine())), io.BytesIO()
    with matplotlib.rc_context(_SVG), muted("Glyph .* missing|The predictive TVaR is unstable"):
        draw(figure.subplots(*grid))
        # Left on, the layout would have the whole figure drawn twice.
        layout.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None}, dpi=150)
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def figures_of(capital: Capital, coordinates: Any) -> dict[str, str]:
    """Draw the report's plots, and return their data URLs by name, for `write_page`."""
    wanted, figures = _figures(capital, coordinates), {}
    with progress("Drawing the report", len(wanted), True) as show:
        for name, arguments in wanted.items():
            figures[name] = _image(*arguments)
            show(len(figures))
    return figures


def _figures(capital: Capital, coordinates: Any) -> dict[str, tuple[Any, ...]]:
    """For each plot that the report needs, by name, the arguments with which `_image` draws it."""
    fit, portfolio, prob, half = capital.fit, capital.fitted, capital.prob, (4.6, 3.4)
    risk, width = capital.allocated.risk.sel(kappa=[capital.levels[-1]]), len(fit.tree.vertices)
    is_usual = not capital.at.describe() and capital.at.horizon == 1 and not capital.outside
    observed, panels = (
        risk_plots.observed_totals(fit) if is_usual else (),
        time_plots.panels(capital.history),
    )
    figures: dict[str, tuple[Any, ...]] = {
        "history": (
            partial(time_plots.draw_history, capital.history),
            (8.4, 0.4 + 2.2 * panels),
            (panels, 1),
        ),
        "tvar": (
            lambda ax: risk_plots.draw_tvar(
                style.axes(ax), *capital.tail_curve, capital.independent, prob
            ),
            half,
        ),
        "exceedance": (
            lambda ax: risk_plots.draw_quantiles(style.axes(ax), capital.quantiles, observed),
            half,
        ),
        "contributions": (
            lambda ax: risk_plots.contributions(risk, prob=prob, ax=ax),
            (8.4, risk_plots.forest_size(risk.sizes["vertex"])[1]),
        ),
    }
    if (periods := capital.return_periods) is not None:
        figures["return_periods"] = (
            lambda axes: risk_plots.return_periods(periods, axes),
            (8.4, 3.2),
            (1, 2),
        )
    if capital.book is not None and (steps := cover_plots.layered(capital.book)):
        draw = partial(cover_plots.draw_programme, steps, capital.prices)
        figures["programme"] = (draw, (8.4, 3.8), (1, len(steps)))
    if (table := capital.renewal) is not None:
        figures["renewal"] = (lambda ax: cover_plots.renewal(table, ax=ax), (8.4, 3.8))
    if width > 1:
        size = (8.4, dependence_plots.tree_size(width)[1])
        figures["tree"] = (
            lambda ax: dependence_plots.tree(portfolio, risk=risk, coordinates=coordinates, ax=ax),
            size,
        )
        figures["correlations"] = (lambda ax: dependence_plots.correlations(fit, ax=ax), (4.6, 3.8))
    if Kind.OCCURRENCE_WIDTH in {check.kind for check in fitted_of(fit).checks} and len(
        real_hits(fitted_of(fit).spec).totals()
    ):
        figures["occurrences"] = (
            lambda ax: check_plots.occurrences(fit, prob=prob, ax=ax),
            (8.4, 3.4),
        )
    if len(fit.checks):
        grid = check_plots.checks_shape(fit)
        figures["checks"] = (
            lambda axes: check_plots.checks(fit, axes=axes),
            (8.4, 1.6 * grid[0]),
            grid,
        )
    return figures
