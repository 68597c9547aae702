"""Random covers on random trees, against simulation from the definitions.

Each comparison allows five standard errors of twenty sections, which about one in 10,000 passes.
"""

import numpy as np
import pytest
from helpers.storms import storms
from helpers.treaties import Sample, covers, paid_by, years_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

pytestmark = pytest.mark.slow

YEARS, KAPPA = 40_000, 0.9
LAWS = [
    stats.expon(scale=2),
    stats.gamma(3),
    stats.genpareto(0.2, loc=0.5),
    stats.lognorm(0.8),
    stats.randint(0, 5),
]


@st.composite
def books(draw):
    model = draw(storms(most=3))
    if draw(st.booleans()):
        limit = np.sqrt(model.lam[:, None] / model.lam).min()
        model.hit, model.loading = 1 + 0 * model.hit, 0 * model.loading
        model.alpha = np.minimum(model.alpha, limit)
    laws = [draw(st.sampled_from(LAWS)) for _ in model.lam]
    programme = draw(st.lists(covers(model.tree.vertices), min_size=1, max_size=3))
    return model, laws, draw(st.sampled_from([None, 3.0])), programme


def check(model, laws, factor_shape, programme):
    book = model.portfolio(laws, factor_shape=factor_shape).reinsure(programme, periods=YEARS)
    claims = years_of(model, laws, YEARS, 0, factor_shape)
    paid, means = paid_by(programme, claims, model.tree.vertices), []
    for position, losses in ((book.ceded, sum(paid)), (book.net, claims - sum(paid))):
        risk = position.risk(KAPPA, tolerance=1e-3)
        expected, error = Sample(losses.sum(axis=1)).tail(KAPPA)
        if risk.attrs["method"] == "simulation":
            error = np.hypot(error, np.r_[risk["contribution_error"][0], risk["mean_error"]])
        found = np.r_[risk["contribution"][0], risk["mean"]]
        np.testing.assert_array_less(abs(found - expected), 5 * error + 5e-3)
        means.append(risk["mean"].item())
    assert sum(means) == pytest.approx(book.gross.risk(0)["mean"].item(), rel=1e-3)
    summary = book.summary(KAPPA, tolerance=1e-3)
    totals = np.transpose([own.sum(axis=(1, 2)) for own in paid])
    for name, values in (("expected_loss", totals), ("attachment_probability", totals > 1e-9)):
        error = np.hypot(values.std(axis=0) / np.sqrt(YEARS), summary.get(f"{name}_error", 0))
        np.testing.assert_array_less(abs(summary[name] - values.mean(axis=0)), 5 * error + 1e-3)


@pytest.mark.filterwarnings("ignore:This TVaR comes from", "ignore:.*look like layers")
@settings(max_examples=25)
@given(books())
def test_ceded_net_and_prices(case):
    check(*case)
