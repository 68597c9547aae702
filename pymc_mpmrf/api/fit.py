"""The result of a fit."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..bayes.spec import Spec
from ..core.arrays import Seed, seed_of
from ..core.labels import flat_list, one_level
from ..core.messages import warn, whole_number
from ..core.progress import progress
from ..decisions.plan import Plan
from ..results import storage
from ..results.at_risk import Scenario
from ..results.convergence import convergence
from ..results.decision import Question, check_question
from ..results.fitted import Fitted
from ..results.outside import Curves, Outside
from ..results.view import FitView, fitted_of
from ..results.wording import sentences
from ..risk.covers.terms import Cover
from ..risk.covers.tower import Tower
from ..risk.distortion import Distortion, checked
from ..risk.portfolio import Portfolio

if TYPE_CHECKING:
    from ..results.capital import Capital


class Fit(FitView):
    """A posterior with its data. Made by `fit`, `load` and `from_idata`, not directly.

    Print one to see the model, its convergence and its checks.

    Attributes
    ----------
    settings : dict
        The seed, the sampler's options, the priors in words and the libraries' versions.

    Examples
    --------
    Going on from the example of `pymc_mpmrf.fit`:

    >>> print(fit)
    <Fit of 3 vertices over 60 periods>
    ...
    >>> fit.settings["random_seed"]
    1
    """

    @classmethod
    def from_idata(
        cls, idata: Any, model: Any, *, checks: bool = True, random_seed: Seed = None
    ) -> "Fit":
        """Make a fit from draws that you sampled yourself from `build`'s model.

        You may have added variables to that model, or replaced some with ``pm.do``. The pointwise
        log-likelihood is that of the events, without any terms that you added.

        Parameters
        ----------
        idata : DataTree or InferenceData
            The result of ``pm.sample``, with every free variable.
        model : pymc.Model
            The model that was sampled.
        checks : bool
            Whether to run the posterior predictive checks now.
        random_seed : int or numpy.random.Generator, optional
            The seed of the checks, and of each draw's tree under tree="average".

        Returns
        -------
        Fit

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`, whose draws stand in for ``pm.sample``'s:

        >>> model = mp.build(events, "average", severity="exponential")
        >>> mp.Fit.from_idata(fit.idata, model, random_seed=1).tree
        <Tree of 3 vertices: 'a-b', 'b-c'>
        """
        from ..bayes.sampling.adopting import adopted
        from ..results.finishing import finished, settings_of

        builder, groups = adopted(idata, model)
        sizes, attrs = groups["posterior"].sizes, idata["posterior"].attrs
        sampler = {"draws": sizes["draw"], "chains": sizes["chain"], "sampled_by": "you"}
        sampler |= {"tune": int(attrs["tuning_steps"])} if attrs.get("tuning_steps") else {}
        settings = settings_of(builder, seed_of(random_seed), sampler)
        mixing = convergence(builder.spec, groups["posterior"])
        fit = cls(fitted := finished(builder.spec, groups, settings, mixing))
        fit.model = model
        warn_of_problems(fitted, checks, True)
        return fit

    def drivers(
        self,
        kappa: float = 0.99,
        *,
        measure: str | None = None,
        exposure: Any = None,
        covariates: Any = None,
        refits: int = 20,
    ) -> dict[str, pd.DataFrame]:
        """What the next period's capital rests on: which parameters, claims, periods and priors.

        Parameters
        ----------
        kappa : float
            The level.
        measure : {"VaR", "TVaR"}, optional
            By default TVaR, unless the tails make it unstable.
        exposure, covariates : float, dict or pandas.Series, optional
            As in `portfolio_at`. By default the last on record.
        refits : int
            A case is fitted again if reweighting the draws fails for it. This is the most such
            fits, each of which takes about as long as this one did. Any further case is NaN.

        Returns
        -------
        dict of pandas.DataFrame
            Each has its largest entry first, and the predictive "capital" in its ``attrs``.

            - "parameters": each group's "share" of the doubt about the capital, and the median
              capital with that group "low" and "high", at its 5th and 95th percentile.
            - "claims": the predictive "capital" "without" each of the ten most influential claims,
              by their "date", "vertex" and "amount", and then without each period.
            - "priors": the same with each "prior" "made" weaker or stronger, by a power of
              0.8 or 1.25.

            The last two have the "change", its standard "error", the weights' "pareto_k" and the
            "method": "reweighted", "refitted" or "not known".

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> fit.drivers(refits=0)["parameters"].index[0]
        'the ordinary size of c claims'
        """
        from ..results.capital import Capital
        from ..results.change import as_last_recorded
        from ..results.drivers import parameter_table

        at = as_last_recorded(self, Scenario(exposure, covariates))
        capital = Capital(self, one_level(kappa), 0.9, at, stated_measure=measure)
        if (parameters := parameter_table(capital)) is None:
            raise ValueError(
                "The draws are too few, or too alike in their capital, to tell its drivers apart. "
                "Fit again with more draws= (--draws)."
            )
        tables = {"parameters": parameters} | cases_of(capital, whole_number("refits", refits, 0))
        for table in tables.values():
            table.attrs |= {"capital": capital.lead["predictive"], "measure": capital.measure}
        return tables

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        kappa: float = 0.99,
        prob: float = 0.9,
        period: Hashable | None = None,
        horizon: int = 1,
        exposure: Any = None,
        covariates: Any = None,
        coordinates: Any = None,
        covers: Cover | Tower | Sequence[Cover | Tower] = (),
        distortion: Distortion | None = None,
        plan: Plan | None = None,
        budget: float | None = None,
        measure: str | None = None,
        event_table: Any = None,
        damage: Curves | Sequence[Curves] = (),
        held: float | None = None,
        earlier: "Fit | None" = None,
        title: str = "Capital and its allocation",
    ) -> None:
        """Write one self-contained HTML page for a risk committee.

        Parameters
        ----------
        path : str or path
            The page's file.
        kappa : float
            The level of the capital.
        prob : float
            The probability that each band holds.
        period : label, optional
            As in `portfolio_at`.
        horizon : int
            The number of periods, as in `Portfolio.over`.
        exposure : float, or one for each vertex, optional
            As in `portfolio_at`.
        covariates : dict or pandas.Series, optional
            As in `portfolio_at`.
        coordinates : pandas.DataFrame or dict, optional
            As in `plots.tree`.
        covers : Cover or Tower, or a list of them
            As in `Portfolio.reinsure`. The page then shows gross, ceded and net.
        distortion : Distortion, optional
            The risk load of the covers' technical premiums. By default Wang's, with 0.25.
        plan : Plan, optional
            The page then opens with the underwriting result. If the fit had an exposure and none is
            given here, the plan's premium is taken for it.
        budget : float, optional
            The ``covers`` are then quotes, as in `Portfolio.renewal`, and the page shows the best.
        measure : {"VaR", "TVaR"}, optional
            The measure of capital. By default TVaR, unless the tails make it unstable.
        event_table : pandas.DataFrame, str or path, optional
            As in `Portfolio.from_event_table`. Its losses are added to the fit's.
        damage : dict, or a list of them
            As in `Portfolio.damage`. The figures are then in money, under the first set of curves.
            Each further set, such as for a higher dike, gets its benefit.
        held : float, optional
            What is held against the total loss. The page gives the chance that it is used up.
        earlier : Fit, optional
            Last year's fit. The page then shows `change` from its figure, at its last exposure.
        title : str
            The page's heading.

        Examples
        --------
        Going on from the example of `pymc_mpmrf.fit`:

        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     fit.report(Path(folder, "report.html"), title="Three sites")
        ...     page = Path(folder, "report.html").read_text("utf-8")
        >>> page[page.index("<h1>") : page.index("</h1>")]
        '<h1>Three sites'
        """
        from ..report.page import figures_of, write_page
        from ..results.capital import Capital
        from ..results.explanation import Explanation, checked_held, earlier_capital

        levels = tuple(flat_list(kappa, "kappa", below=1))
        covers = (covers,) if isinstance(covers, Cover | Tower) else tuple(covers)
        if distortion is not None and checked(distortion) and not covers:
            raise ValueError("A distortion only prices covers. Give covers too, or leave it out.")
        check_question(question := Question(plan, budget, measure), covers)
        at = Scenario(exposure, covariates, period, horizon)
        tables = {} if event_table is None else {"given": Portfolio.from_event_table(event_table)}
        sets = [damage] if isinstance(damage, Mapping) else damage
        curves = {f"no. {number}": by_vertex for number, by_vertex in enumerate(sets, 1)}
        outside = Outside(tables, curves).for_fit(self._fitted.spec, horizon)
        question, at = question.put_to(self._fitted.spec, at, outside)
        capital = Capital(
            self,
            levels,
            prob,
            at,
            covers=covers,
            distortion=distortion,
            question=question,
            outside=outside,
            held=checked_held(held),
        ).decided()
        before = None if earlier is None else earlier_capital(earlier, capital)
        write_page(capital, path, figures := figures_of(capital, coordinates), title=title)
        # The answer is on disk, whatever becomes of its explanation.
        write_page(capital, path, figures, title=title, why=Explanation.of(capital, before))


def cases_of(capital: "Capital", refits: int = 20) -> dict[str, pd.DataFrame]:
    """Tabulate how capital moves as claims are left out and priors varied, for `Fit.drivers`."""
    from ..results.drivers import case_tables
    from .running import refit

    def again(spec: Spec) -> Fitted:
        # This raises for a loaded fit that has lost a user's code, which a refit would omit.
        _ = capital.fit.model
        return refit(fitted_of(capital.fit), spec)

    return case_tables(capital, again, refits)


def warn_of_problems(fitted: Fitted, checks: bool, shown: bool) -> None:
    """Warn of each of a fit's problems; without ``checks``, only those needing no simulation."""
    with progress("Checking the fit", None, shown and checks):
        problems = fitted.problems if checks else fitted.fitting_problems
    for problem in problems:
        warn(sentences(problem))


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit written by `Fit.save`. The file holds no code, and none is run.

    Parameters
    ----------
    path : str or path
        A file from this release or any before it.

    Returns
    -------
    Fit

    Examples
    --------
    Going on from the example of `pymc_mpmrf.fit`:

    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     fit.save(Path(folder, "fit.nc"))
    ...     mp.load(Path(folder, "fit.nc")).tree
    <Tree of 3 vertices: 'a-b', 'b-c'>
    """
    return Fit(storage.read(path))
