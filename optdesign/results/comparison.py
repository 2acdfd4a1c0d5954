"""What `compare` returns, and the regrets in it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from optdesign.errors import ResultWarning
from optdesign.results.display import Displayed
from optdesign.results.optima import weights_of
from optdesign.results.result import Result
from optdesign.results.storage.frames import frame_of
from optdesign.results.storage.rows import row_of
from optdesign.results.storage.to_json import FORMAT, plain
from optdesign.solvers.archive import TIE

if TYPE_CHECKING:
    from pandas import DataFrame

RegretTable = Mapping[str, Mapping[str, float | None]]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """`regret[a][b]` is what a's design loses under objective b, in b's units.

    `regret_share` is the same as a share of b's best value, and `regret_share_of_gain` as a share of its best gain.
    `compromise` is the design whose largest weighted loss is smallest.
    `picks` gives the label that each ranking rule prefers, or None if it prefers no design to all the others.
    """

    results: tuple[Result, ...]
    regret: RegretTable
    regret_share: RegretTable
    compromise: Result
    picks: Mapping[str, str | None]
    warnings: tuple[ResultWarning, ...] = ()

    @property
    def parties(self) -> tuple[Result, ...]:
        """The results of the objectives that are interests of their own, and not weighings of the others."""
        return tuple(each for each in self.results if each.objective.name in each.problem.parties)

    @property
    def weights(self) -> Mapping[str, float | None]:
        """Each party's weight in the compromise, with the largest as 1. It is None if its loss has no value.

        If none were given, they are those that lead to the same design.
        """
        return weights_of(self.compromise.problem, self.compromise.goal)

    @property
    def regret_share_of_gain(self) -> RegretTable:
        return MappingProxyType({label: shares_of_gain(row, self.results) for label, row in self.regret.items()})

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "format": FORMAT,
            "results": [result.to_dict() for result in self.results],
            "regret": plain(self.regret),
            "regret_share": plain(self.regret_share),
            "regret_share_of_gain": plain(self.regret_share_of_gain),
            "compromise": self.compromise.to_dict(),
            "weights": dict(self.weights),
            "picks": dict(self.picks),
            "warnings": [asdict(warning) for warning in self.warnings],
        }

    def to_frame(self) -> "DataFrame":
        """A row for each objective's best design, with its regret under each. The last row is the compromise."""
        named = [*((each.objective.name, each) for each in self.results), ("compromise", self.compromise)]
        rows = []
        for label, result in named:
            lost = {f"regret.{other}": each for other, each in regrets(result, self.results).items() if result.design}
            rows.append({"best_for": label, **row_of(result), **lost})
        return frame_of(rows).set_index("best_for")

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.regret)}>"


def regrets(result: Result, optima: Sequence[Result]) -> Mapping[str, float | None]:
    """What the design of `result` loses under each objective."""
    row: dict[str, float | None] = {}
    for best in optima:
        label, optimum = best.objective.name, best.objective.value
        value, sign = result.objectives[label], best.problem.goals[label].sign
        if value is None or optimum is None:
            row[label] = None
        else:
            row[label] = sign * (value - optimum) if abs(value - optimum) > TIE * abs(optimum) else 0.0
    return MappingProxyType(row)


def shares_of_gain(row: Mapping[str, float | None], optima: Sequence[Result]) -> Mapping[str, float | None]:
    """Each regret over that objective's best gain, where that is positive."""
    return MappingProxyType(
        {best.objective.name: best.objective.share_of_gain(row[best.objective.name]) for best in optima}
    )


def losses(result: Result, optima: Sequence[Result]) -> Mapping[str, float | None]:
    """The share of each objective's best gain that the design gives up, for those objectives that have a design."""
    found = [each for each in optima if each.design is not None]
    return {} if result.design is None else shares_of_gain(regrets(result, found), found)


def worst_loss(result: Result, optima: Sequence[Result]) -> float | None:
    """None if some objective has no share to give, since that loss may be the worst."""
    shares = losses(result, optima).values()
    return None if None in shares else max((share or 0.0 for share in shares), default=None)


def as_shares(row: Mapping[str, float | None], optima: Sequence[Result]) -> Mapping[str, float | None]:
    """Each regret over the size of that objective's best value. A loss is no share of 0."""
    sizes = {best.objective.name: abs(best.objective.value or 0.0) for best in optima}
    return MappingProxyType(
        {label: lost and (lost / sizes[label] if sizes[label] else None) for label, lost in row.items()}
    )
