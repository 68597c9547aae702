"""One level of a multiresolution grid: what each vertex pays at each total, and the atoms.

Under a Gamma(k, k) factor, a period's log-transform is −k·log(1 − ψ/k). That is a Poisson sum of
*clusters*, each a logarithmic number of occurrences (Quenouille 1949, Biometrics 5), which lets
portfolios with different factors be added.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np
from scipy import fft

from ....core.arrays import Array
from ....severity.base import SAME, AmountLaw, rounded_like
from ....severity.blocks import Severities, unit_of
from ...attritional import Attritional
from ...losses import Losses
from ..atoms.enumeration import Enumeration
from ..transform.clusters import under_one_factor
from ..transform.compound import compounded
from ..transform.grid import Grid, fast_size
from ..transform.laws import occurrence_laws
from ..transform.spectrum import SeverityFFT, Spectrum
from .survival import LinearSurvival, from_atoms, joined

# Half of a grid is read. Wrap-around and rounding then both stay near 1e-9 of the tail.
_TILT, _FILL = 20.0, 0.5
#: The most steps of the atoms' own lattice.
MOST_EXACT = 2**14
# A claim's atom is a jump once it is this share of the chance of reaching it.
_JUMP = 0.1


class Total(Enum):
    """What a grid's total is of: one occurrence, one cluster of occurrences, or one period.

    Under a shared gamma factor, a period is a Poisson sum of clusters.
    """

    OCCURRENCE = auto()
    CLUSTER = auto()
    PERIOD = auto()


@dataclass(frozen=True)
class LevelLattices:
    """Computes the distribution of some draws' losses, split by vertex, on a lattice of any step.

    ``total`` says whether the loss is of one event or of a period. ``budget`` is the error allowed
    in integrating over how severe a storm is, which ties its amounts together.
    """

    losses: Losses
    total: Total
    budget: float
    #: Only a period's total has attritional losses.
    attritional: Attritional | None = None

    def expected(self) -> Array:
        """Each vertex's expected loss E[X_v], with any attritional losses, (row, vertex)."""
        small = 0 if self.attritional is None else self.attritional.expected()
        return self.losses.expected() + small

    def paid(
        self, step: float, points: int, method: str = "mean", atoms: Array | None = None
    ) -> tuple[Array, Array]:
        """E[X_v; total = j steps] as (row, vertex, j), and the mass of the totals above 0.

        With ``atoms``, only the totals whose claims all have one of those amounts are counted.
        """
        grid = Grid(step, fast_size((points + 1) / _FILL), method, _TILT, _FILL)
        transformer = SeverityFFT(grid) if atoms is None else _OfAtoms(grid, atoms)
        (law,) = occurrence_laws(self.losses, transformer, self.budget, True)
        if self.total is not Total.OCCURRENCE:
            law, shape = under_one_factor(law, self.losses.counts)
        every = np.full(len(self.losses), grid.size // 2 + 1)
        psi, parts = law.psi(every), law.parts(0, every)
        if self.total is Total.PERIOD:
            total, biased = compounded(psi, shape)
            parts = parts * biased[:, None]
            if self.attritional is not None:
                (spectrum,) = transformer.spectra(self.attritional.amounts())
                total, parts = self.attritional.added(total, parts, spectrum.values)
            psi = total - 1
        elif self.total is Total.CLUSTER:
            mixed = np.isfinite(shape)
            ratio = psi[mixed] / shape[mixed, None]
            psi[mixed] = -shape[mixed, None] * np.log1p(-ratio)
            parts[mixed] /= 1 - ratio[:, None]
        growth = step * np.exp(np.arange(points + 1) * (grid.tilt / grid.size))
        paid = fft.irfft(parts, overwrite_x=True)[..., : points + 1] * growth
        return paid, -fft.irfft(psi)[:, 0]

    @cached_property
    def paying(self) -> Array:
        """The exact probability (for a period) or rate (otherwise) of a total above 0, (row,)."""
        if self.total is Total.OCCURRENCE:
            return self.losses.paying_rate()
        if self.attritional is not None:
            return np.ones(len(self.losses))
        rate = self.losses.cluster_rate()
        return rate if self.total is Total.CLUSTER else -np.expm1(-rate)

    def exact(
        self, unit: float, points: int, atoms: Array | None = None, low: float = 0.0
    ) -> tuple[LinearSurvival, Array]:
        """The exact distribution above ``low`` on the lattice of ``unit``, and the mass past it."""
        paid, paying = self.paid(unit, points, "round", atoms)
        amounts = unit * np.arange(1, points + 1)
        mass = paid[..., 1:] / amounts
        past = paying - mass.sum(axis=(1, 2))
        mass[mass < 1e-14 * paying[:, None, None]] = 0
        used = (amounts > low) & mass.any(axis=(0, 1))
        return from_atoms(amounts[used], mass[..., used]), past

    def listed(self, paid: Array, step: float, low: float) -> tuple[LinearSurvival, Array]:
        """Enumerate the atoms, and take them off the lattice as `Jumps.taken_off` does."""
        (_, width, size), found, on_zero = paid.shape, [], np.zeros(len(paid))
        enumeration = Enumeration(step, allocate=True, least=self.budget / 100, room=2**13)
        top = (size - 0.5) * step
        reach = top + step * (2 + np.sqrt(size))
        for row in range(len(self.losses)):
            one = self.losses.take(slice(row, row + 1))
            if self.total is Total.PERIOD:
                terms = enumeration.between(one, SAME * step, reach)
            elif self.total is Total.CLUSTER:
                terms = enumeration.of_clusters(one, reach, self.budget)
            else:
                terms = enumeration.of_occurrences(one, reach, self.budget)
            inside = terms.take(terms.point < size)
            np.subtract.at(paid[row].T, inside.point, inside.weights[:, 1 + width :])
            on_zero[row] = inside.mass[inside.point == 0].sum()
            kept = terms.take((terms.total > low) & (terms.total <= top))
            found.append(
                from_atoms(kept.total, (kept.weights[:, 1 : 1 + width].T / kept.total)[None])
            )
        return joined(found, 0), on_zero


class _OfAtoms(SeverityFFT):
    """Severity transforms that keep only some atoms; other mass above 0 is moved past the grid."""

    def __init__(self, grid: Grid, amounts: Array) -> None:
        super().__init__(grid)
        self._amounts = amounts

    def spectra(
        self, severities: Severities, halved: bool = False, kept: int | None = None
    ) -> list[Spectrum]:
        blocks = tuple((at, self._alone(law)) for at, law in severities.blocks)
        return super().spectra(Severities(blocks), halved, kept)

    def _alone(self, law: AmountLaw) -> LinearSurvival:
        before, after, paying = (
            np.broadcast_to(law.survival(x), (*law.shape, len(x)))
            for x in (self._amounts * (1 - 100 * SAME), self._amounts * (1 + SAME), np.zeros(1))
        )
        atoms = from_atoms(self._amounts, before - after)
        above = atoms.above + (paying - atoms.above[..., :1])
        return LinearSurvival(np.r_[atoms.x[:-1], 1e200], above, atoms.rest)


@dataclass(frozen=True)
class Jumps:
    """The claim ``amounts`` that are placed exactly as atoms, and the ``reach`` of their sums.

    If they are multiples of a ``unit``, the FFT finds those sums; otherwise they are enumerated in
    each draw. Many light atoms, such as a spliced body's, are as good as a density.
    """

    amounts: Array
    unit: float | None
    reach: float

    @classmethod
    def of(cls, losses: Losses, usual_total: float) -> "Jumps | None":
        every = losses.severities.atoms
        if not len(every):
            return None
        # A law on the integers names only a few of its atoms.
        sample, found, heavy = losses.spread(3), [every], []
        for row, vertex in np.ndindex(sample.severities.shape[0], losses.counts.lam.shape[1]):
            law = sample.severities.take(slice(row, row + 1)).law_at(vertex)
            amounts, masses = law.masses(every[-1] * (1 + SAME))
            beyond = law.survival(amounts * (1 + SAME)).ravel()
            found.append(amounts[amounts > 0])
            heavy.append(amounts[(masses > _JUMP * (masses + beyond) + 1e-10) & (amounts > 0)])
        every, jumps = (
            np.unique(rounded_like(x, x, 14)) for x in map(np.concatenate, (found, heavy))
        )
        for amounts in (every, jumps):
            if not len(amounts):
                return None
            reach, unit = (
                max(amounts[-1] * len(sample.severities.column), usual_total),
                unit_of(amounts),
            )
            if unit and reach / unit <= MOST_EXACT:
                # Two amounts that only rounding parts would each count the mass of both.
                return cls(amounts[np.r_[np.diff(amounts) > unit / 2, True]], unit, reach)
        return cls(every, None, reach)

    def taken_off(
        self, lattices: LevelLattices, paid: Array, step: float, low: float
    ) -> tuple[LinearSurvival, Array]:
        """Take the total's atoms off the lattice losses ``paid``.

        It returns the atoms above ``low``, and the mass of atoms that the lattice had put on 0.
        """
        points = paid.shape[2] - 1
        if self.unit is None:
            return lattices.listed(paid, step, low)
        of_atoms, paying = lattices.paid(step, points, "mean", self.amounts)
        paid -= of_atoms
        top = (points + 0.5) * step
        top = min(top, self.reach * 1.001 if lattices.total is Total.OCCURRENCE else np.inf)
        atoms, _ = lattices.exact(self.unit, max(int(top / self.unit), 0), self.amounts, low)
        return atoms, lattices.paying - paying
