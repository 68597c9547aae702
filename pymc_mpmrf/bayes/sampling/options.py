"""The sampler's options. The command line's help reads the defaults, so this imports little."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...core.messages import plain, whole_number


@dataclass(frozen=True)
class SamplerOptions:
    """The options of NUTS, with any other keywords of ``pm.sample`` in ``extra``.

    Until the chains have converged they are made longer, up to ``most_draws``.
    """

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    target_accept: float = 0.9
    extra: Mapping[str, Any] = field(default_factory=dict)
    most_draws: int = 0

    def __post_init__(self) -> None:
        for name in ("draws", "tune", "chains"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name)))
        if "cores" in self.extra:
            whole_number("cores", self.extra["cores"])
        if not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must be between 0 and 1; got {self.target_accept!r}.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "SamplerOptions":
        """Make the options from a user's keywords, in which None stands for the default."""
        given = {name: value for name, value in options.items() if value is not None}
        nuts = {**given.pop("nuts_sampler_kwargs", {}), **given.pop("nuts", {})}
        inner = nuts.pop("target_accept", None)
        if inner is not None and given.setdefault("target_accept", inner) != inner:
            raise ValueError("target_accept is given twice, and differently; keep one.")
        given |= {"nuts": nuts} if nuts else {}
        return cls(**{name: given.pop(name) for name in _NAMED if name in given}, extra=given)

    def keywords(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _NAMED} | dict(self.extra)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "SamplerOptions":
        """A saved fit's draws, chains and so on, without any further keywords for `pm.sample`."""
        return cls(**{name: record[name] for name in _NAMED if name in record})

    def to_record(self) -> dict[str, str | float]:
        values = {name: plain(value) for name, value in self.keywords().items()}
        if "step" in values:
            del values["target_accept"]
        return {n: v if isinstance(v, str | int | float) else repr(v) for n, v in values.items()}


_NAMED = ("draws", "tune", "chains", "target_accept")
#: The command line's defaults. With fewer draws, one of 100 R-hats is often over 1.01 by chance.
UNTIL_SETTLED = SamplerOptions(draws=600, tune=150, most_draws=2000)
