"""Covers applied to simulated years, from their definitions. No numerics of ours."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy import special

import pymc_mpmrf as mp


def years_of(model, laws, count, seed, factor_shape=None):
    """Claims (year, occurrence in order of time, vertex), with rows of 0 to fill up."""
    rng, width, rows = np.random.default_rng(seed), len(model.lam), []
    factor = rng.gamma(factor_shape, 1 / factor_shape, count) if factor_shape else np.ones(count)
    for members, rate in model.footprints():
        year = np.repeat(np.arange(count), rng.poisson(max(rate, 0) * factor))
        y = model.loading * rng.normal(size=(len(year), 1))
        y = y + np.sqrt(1 - model.loading**2) * rng.normal(size=y.shape)
        chance = special.ndtr(-y) / model.hit
        struck = (chance < 1) & np.isin(range(width), members)
        some = struck.any(axis=1)
        amounts = [law.isf(np.minimum(chance[some, v], 1 - 1e-12)) for v, law in enumerate(laws)]
        rows.append(np.c_[year[some], np.transpose(amounts) * struck[some]])
    rows = rng.permutation(np.concatenate(rows))
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    year = rows[:, 0].astype(int)
    place = np.arange(len(year)) - np.searchsorted(year, year)
    claims = np.zeros((count, place.max(initial=0) + 1, width))
    claims[year, place] = rows[:, 1:]
    return claims


def _part(paid, whole):
    return np.divide(paid, whole, out=np.zeros(np.broadcast(paid, whole).shape), where=whole > 0)


def paid_by(covers, claims, vertices):
    """For each cover, or layer of a tower, what it pays on each claim."""
    found, steps = [], [getattr(item, "covers", [item]) for item in covers]
    for place, step in enumerate(steps):
        later = [c for own in steps[place + 1 :] for c in own if c.per in ("claim", "occurrence")]
        in_time = any(c.attachment or c.limit < np.inf for c in later)
        paid = [_paid(cover, claims, vertices, in_time) for cover in step]
        found, claims = found + paid, np.maximum(claims - sum(paid), 0)
    return found


def _paid(cover, claims, vertices, in_time):
    own = claims * np.isin(vertices, cover.vertices or vertices)
    axes = {"claim": (), None: (), "occurrence": 2, "period": (1, 2)}[cover.per]
    loss = own.sum(axis=axes, keepdims=True)
    due = loss * (loss > cover.attachment) if cover.franchise else loss - cover.attachment
    layer = own * _part(np.clip(due, 0, cover.limit), loss)
    most = np.inf if cover.reinstatements is None else (cover.reinstatements + 1) * cover.limit
    each = layer.sum(axis=2, keepdims=True)
    running = np.clip(
        each.cumsum(axis=1) - cover.aggregate_deductible, 0, cover.aggregate_limit or most
    )
    if in_time:
        return cover.share * layer * _part(np.diff(running, axis=1, prepend=0), each)
    return cover.share * layer * _part(running[:, -1:], each.sum(axis=1, keepdims=True))


@dataclass
class Sample:
    """Losses (year, vertex). Its figures come with standard errors, from twenty sections."""

    losses: np.ndarray

    def of(self, figure):
        sections = [figure(part) for part in np.array_split(self.losses, 20)]
        return figure(self.losses), np.std(sections, axis=0) / np.sqrt(19)

    def tail(self, kappa):
        """The contributions to TVaR, and then the mean."""

        def figure(losses):
            worst = np.argsort(-losses.sum(axis=1).round(9), kind="stable")
            worst = worst[: round(len(losses) * (1 - kappa))]
            return np.r_[losses[worst].mean(axis=0), losses.sum(axis=1).mean()]

        return self.of(figure)


@st.composite
def covers(draw, vertices):
    kind = draw(st.sampled_from(["occurrence", "claim", "period", "quota", "occurrence"]))
    some = st.lists(st.sampled_from(vertices), min_size=1, unique=True)
    terms = {"share": draw(st.sampled_from([1, 0.7])), "vertices": draw(st.none() | some)}
    if kind == "quota":
        return mp.Cover(**terms | {"share": 0.3})
    terms |= {"per": kind, "attachment": draw(st.sampled_from([1.5, 0, 2, 4]))}
    terms["limit"] = draw(st.sampled_from([3, 1, np.inf, 6.5]))
    if kind != "period" and draw(st.integers(0, 2)) == 2:
        terms["aggregate_deductible"] = draw(st.sampled_from([0, 1.5]))
        terms["reinstatements"] = draw(st.integers(0, 2)) if terms["limit"] < np.inf else None
    return mp.Cover(**terms)
