"""Who is in an analysis, and where a trial ends. Each field is a number, or an array for many designs at once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from types import EllipsisType

import numpy as np

from optdesign.arrays import Array, Numbers

Index = int | slice | Array | EllipsisType | None


@dataclass(slots=True, init=False)
class Look:
    """An analysis as planned: the patients enrolled whose outcome is due. With one arm, `n_control` is 0.

    `treated` has one entry for each treatment. With one treatment, its size may be given alone.

    An analysis with `events` falls when so many have been seen. Its arms are all who will ever be enrolled, and its
    chances rest on the ratio `allocation`, which whole arms can only approach.

    A search may treat patients as divisible. Such a look is `fractional`, and nothing about it is rounded.
    """

    treated: tuple[Numbers, ...]
    n_control: Numbers
    fractional: bool
    events: Numbers | None
    allocation: float | None  # by default, the ratio of the arms
    cluster_size: Numbers | None  # by default, the one that the spec pins

    def __init__(
        self,
        treated: Numbers | tuple[Numbers, ...],
        n_control: Numbers = 0,
        *,
        fractional: bool = False,
        events: Numbers | None = None,
        allocation: float | None = None,
        cluster_size: Numbers | None = None,
    ) -> None:
        self.treated = treated if isinstance(treated, tuple) else (treated,)
        self.n_control, self.fractional = n_control, fractional
        self.events, self.allocation, self.cluster_size = events, allocation, cluster_size

    @property
    def n_treatment(self) -> Numbers:
        """On all treatments together."""
        return self.treated[0] if len(self.treated) == 1 else sum(self.treated)

    def comparison(self, arm: Numbers) -> "Look":
        """The treatment numbered `arm`, from 1, with the control. An endpoint sees one comparison at a time."""
        if len(self.treated) == 1:
            return self
        own = replace(self, treated=(self.treated[arm - 1] if np.ndim(arm) == 0 else np.choose(arm - 1, self.treated),))
        if self.events is not None:  # they are taken to be shared as the patients are
            treated, control = self.shares
            own.events = self.events * (treated / len(self.treated) + control)
        return own

    @property
    def arms(self) -> tuple[Numbers, Numbers]:
        return self.n_treatment, self.n_control

    @property
    def n(self) -> Numbers:
        return self.n_treatment + self.n_control

    @property
    def shares(self) -> tuple[Numbers, Numbers]:
        """Of the patients, on all treatments together and on control."""
        if self.allocation is not None:
            treated = self.allocation * len(self.treated)
            return treated / (1 + treated), 1 / (1 + treated)
        everyone = np.where(self.n > 0, self.n, 1)
        return self.n_treatment / everyone, self.n_control / everyone

    def __getitem__(self, index: Index | tuple[Index, ...]) -> "Look":
        """With each of its arrays indexed alike."""
        return self.map(lambda each: np.asarray(each)[index])

    def map(self, change: Callable[[Numbers], Numbers]) -> "Look":
        """With each of its numbers changed."""
        return Look(
            tuple(map(change, self.treated)),
            change(self.n_control),
            fractional=self.fractional,
            events=None if self.events is None else change(self.events),
            allocation=self.allocation,
            cluster_size=None if self.cluster_size is None else change(self.cluster_size),
        )

    @staticmethod
    def stack(looks: Sequence["Look"]) -> "Look":
        """Looks of one kind, along a new first axis."""
        numbers = [each.numbers for each in looks]
        shape = np.broadcast_shapes(*(np.shape(value) for each in numbers for value in each))
        columns = zip(*numbers, strict=True)
        return looks[0].with_numbers([np.array([np.broadcast_to(each, shape) for each in own]) for own in columns])

    @property
    def numbers(self) -> list[Numbers]:
        """Those that `map` changes, in its order."""
        optional = [each for each in (self.events, self.cluster_size) if each is not None]
        return [*self.treated, self.n_control, *optional]

    def with_numbers(self, numbers: Iterable[Numbers]) -> "Look":
        """A look of the same kind, with these as its `numbers`."""
        given = iter(numbers)
        return self.map(lambda _: next(given))


@dataclass(slots=True)
class Sample:
    """What an analysis has to go on: the patients who are analysed, and the `events` if those set its time.

    In a cluster trial, `clusters` counts those of each arm, and each variance is multiplied by `design_effect`. If a
    variance is pooled over more arms than these two, the others add `pooled_df` degrees of freedom.
    """

    n_treatment: Numbers
    n_control: Numbers = 0
    _: KW_ONLY
    events: Numbers | None = None
    clusters: tuple[Numbers, Numbers] | None = None
    design_effect: Numbers = 1
    pooled_df: Numbers = 0

    @property
    def n(self) -> Numbers:
        return self.n_treatment + self.n_control

    @property
    def is_clustered(self) -> bool:
        """Whether patients are not independent, even if the clusters are not known."""
        return self.clusters is not None or bool(np.any(self.design_effect != 1))

    @property
    def units(self) -> Numbers:
        """What was randomised, and so is independent: clusters, or else patients."""
        return self.n if self.clusters is None else self.clusters[0] + self.clusters[1]

    def since(self, earlier: "Sample") -> "Sample":
        """One stage's own part. Later events come from the same patients."""
        if self.events is not None and earlier.events is not None:
            return replace(self, events=self.events - earlier.events)
        own = Sample(self.n_treatment - earlier.n_treatment, self.n_control - earlier.n_control)
        if self.clusters is not None and earlier.clusters is not None:
            own.clusters = self.clusters[0] - earlier.clusters[0], self.clusters[1] - earlier.clusters[1]
        own.design_effect = self.design_effect
        return own


@dataclass(slots=True)
class Exit:
    """A trial ends at `look`, its analysis `number` from 1. If that is `early`, it has enrolled `overrun` more.

    `planned` is the design's largest look, which fixes the pace of enrolment and ends it. By default it is `look`.
    `interim` is the look before, in a design that may then choose fewer patients than have entered by that time.

    `arm` is the treatment that is selected there, from 1. A success there declares `rejected` treatments better. The
    shares `best_rejected` and `all_rejected` of the successes do so for the best treatment, and for all that work.
    """

    look: Look
    number: Numbers = 1
    early: Numbers = False
    overrun: int = 0
    planned: Look | None = None
    interim: Look | None = None
    arm: Numbers = 1
    rejected: Numbers = 1
    best_rejected: Numbers = 1.0
    all_rejected: Numbers = 1.0

    def with_axis(self) -> "Exit":
        """With a new last axis on each of its arrays."""
        return Exit(
            self.look[..., None],
            number=np.asarray(self.number)[..., None],
            early=np.asarray(self.early)[..., None],
            overrun=self.overrun,
            planned=self.planned and self.planned[..., None],
            interim=self.interim and self.interim[..., None],
            arm=np.asarray(self.arm)[..., None],
            rejected=np.asarray(self.rejected)[..., None],
        )

    @property
    def enrolled(self) -> Look:
        """Where the spec gives no timing. The overrun is shared as the look's patients are, treatment rounded up."""
        if not self.overrun:
            return self.look
        more = self.overrun * np.asarray(self.early, np.int64)
        controls = np.floor(more * self.look.n_control / self.look.n + 1e-9)  # a whole quotient must not round down
        return Look(
            self.look.n_treatment + more - controls, self.look.n_control + controls, fractional=self.look.fractional
        )
