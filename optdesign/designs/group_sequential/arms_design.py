"""One multi-arm multi-stage design: its rule, and its chances of each ending."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Decision, Design, Endings, History, Needs
from optdesign.designs.group_sequential.chances import drift_of, information_shares
from optdesign.designs.group_sequential.design import GroupSequential
from optdesign.designs.rule import Rule
from optdesign.designs.several_arms import exit_at, own_error, progress, with_claims
from optdesign.errors import SpecError
from optdesign.formula.symbols import OF_ARM, SHARES, SIZES, TRUTHS
from optdesign.model.independent_priors import OneByOne
from optdesign.model.looks import Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.multi_stage import COARSE, FINE, HELD, Answer, ArmLaw, MultiStage, Question

OF_SELECTED = (TRUTHS - OF_ARM.keys()) | {"arm", "standard_error"}
MANY_TRUTHS, FEW_TRUTHS = 64, 4  # of a prior, from which coarser nodes serve; with many looks, they must
PER_PATIENT = 10**9  # sizes are added up as whole numbers, so that equal sums fall together
MOST_FATES = 1024  # ways for the treatments to end, where each one's own size is needed


@dataclass(frozen=True)
class MultiArmSequential(GroupSequential):
    """Each analysis counts the patients of the most treatments that can be in it. One that is never dropped ends with
    `n_each`. At most `keep` go on past the first look."""

    n_each: int = field(kw_only=True)
    treatments: int = field(kw_only=True)
    keep: int | None = field(default=None, kw_only=True)

    @cached_property
    def looks(self) -> tuple[Look, ...]:
        count, going_on = self.treatments, self.keep or self.treatments
        is_fractional = isinstance(self.n, float)  # as a search may have it

        def look(each: Sequence[Numbers], control: Numbers, events: Numbers | None = None) -> Look:
            sizes = {"events": events, "allocation": self.allocation, "cluster_size": self.cluster_size}
            return Look(
                tuple(size if is_fractional else round(size) for size in each),
                control,
                fractional=is_fractional,
                **sizes,
            )

        if self.events is not None:
            return tuple(look([self.n_each] * count, self.n_control, each.events) for each in self.analyses)
        left_out = [(self.analyses[0].n_treatment or 0) / count] * (count - going_on)
        return tuple(
            look([((each.n_treatment or 0) - sum(left_out)) / going_on] * going_on + left_out, each.n_control)
            for each in self.analyses
        )

    def decide(self, trial: Trial, look: int, seen: History, obey_futility: bool = True) -> Decision:
        """`seen` has each treatment's z along the first axis, and minus infinity for one that has been dropped."""
        z, stages = seen.overall[look], self.stages
        success, going_on = z > stages.efficacy[look], (z >= stages.lower(obey_futility)[look]) & (z > -math.inf)
        if self.keep is not None:
            going_on &= np.argsort(np.argsort(-z, axis=0, kind="stable"), axis=0) < self.keep
        stops = success.any(axis=0) | ~going_on.any(axis=0) | (look + 1 == len(self.analyses))
        return Decision(stops, success, going_on=going_on & ~stops)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        is_of_prior, truth = len(truth.effects) > 1, trial.treatments.whole(truth)
        shape, question = truth.shape, self._question(trial, truth, needs)
        flat = Truth(truth.effects, truth.others).map(lambda each: np.broadcast_to(each, shape).ravel())
        count = len(flat)
        are_many = count >= MANY_TRUTHS or (count > FEW_TRUTHS and len(self.looks) > 3)
        accuracy = COARSE if is_of_prior and are_many else FINE
        paths = accuracy.control_nodes[len(self.looks) - 1] ** len(self.looks)
        length = count if question.weights is not None else max(1, HELD // paths)
        answers = [
            replace(self._model(trial, flat[start : start + length], obey_futility), accuracy=accuracy).chances(
                question
            )
            for start in range(0, count, length)
        ]
        return self._endings(trial, truth, needs, question, answers)

    def _model(self, trial: Trial, truth: Truth, obey_futility: bool) -> MultiStage:
        looks, known = self.stages.looks, {}
        for effect in truth.effects:
            if (key := effect.tobytes()) not in known:
                own, shape = truth.with_effect(effect), (len(self.looks), len(effect))
                law, shared = trial.z_law(looks[:, None], own), trial.control_share(self.looks[-1], own)
                mean, sd = (np.broadcast_to(each, shape) for each in law)
                known[key] = ArmLaw(mean, sd, np.broadcast_to(shared, shape[1:]))
        bounds = self.stages.lower(obey_futility), self.stages.efficacy
        comparisons = [known[effect.tobytes()] for effect in truth.effects]
        return MultiStage(information_shares(trial, looks), *bounds, comparisons, self.keep)

    def _question(self, trial: Trial, truth: Truth, needs: Needs) -> Question:
        """With no `needs`, the endings still give the size."""
        looks, treatments, labels = len(self.looks), trial.treatments, None
        if not SHARES.isdisjoint(needs):
            if looks**self.treatments > MOST_FATES:
                raise SpecError(
                    f"a payoff that counts each treatment's own patients, as mean_effect does, must follow {looks}^"
                    f"{self.treatments} ways to drop them, and the limit is {MOST_FATES:,}. Have fewer looks or arms."
                )
            labels = [[look * looks**arm for look in range(looks)] for arm in range(self.treatments)]
        elif not needs or not SIZES.isdisjoint(needs):
            labels = [[round(PER_PATIENT * each) for each in progress(self.looks).tolist()]] * self.treatments
        selects = [True] if "best_selected" in needs else []  # which only the selection power uses
        if truth.columns or not OF_SELECTED.isdisjoint(needs):
            selects = [False, True]
        claims = {"best_rejected": [treatments.best], "all_rejected": treatments.effective}
        return Question(
            labels,
            selects=selects,
            counts_passes="rejected" in needs,
            claims={name: [arm - 1 for arm in arms] for name, arms in claims.items() if name in needs},
            weights=truth.weights.ravel() if isinstance(truth, OneByOne) else None,
        )

    def _endings(
        self, trial: Trial, truth: Truth, needs: Needs, question: Question, answers: Sequence[Answer]
    ) -> Endings:
        def joined(parts: Sequence[Array]) -> Array:
            return np.broadcast_to(np.concatenate(parts), math.prod(truth.shape)).reshape(truth.shape)

        found = list(answers[0].endings)
        chances = np.array([joined([each.endings[ending] for each in answers]) for ending in found])
        rows = [(*ending[:3], trial.treatments.best - 1 if ending.arm is None else ending.arm) for ending in found]
        last, label, passed, arm = np.array(rows).T.reshape(4, -1, *[1] * len(truth.shape))
        reached, count = progress(self.looks), self.treatments
        if question.labels is None:
            each_arm = [reached[last]] * count
        elif not SHARES.isdisjoint(needs):
            each_arm = [reached[label // len(reached) ** own % len(reached)] for own in range(count)]
        else:  # only their sum is known, and it is all that is needed
            rest = (label / PER_PATIENT - reached[last]) / (count - 1)
            each_arm = [np.where(arm == own, reached[last], rest) for own in range(count)]
        exit = replace(exit_at(self.looks, last, each_arm), arm=arm + 1, rejected=np.maximum(1, passed))
        success = chances * (passed > 0)
        claims = {name: joined([each.claims[name] for each in answers]) for name in answers[0].claims}
        endings = Endings.at(trial, with_claims(exit, success, **claims), truth, needs, chances - success, success)
        if self.events is not None and "events" in needs:  # a treatment that is dropped adds no more
            endings.outcomes["events"] = reached[last] * exit.look.n / self.n
        return endings

    def chance_from(self, trial: Trial, look: int, z: Mapping[int, float], effects: Array, obey: bool) -> Array:
        """That of any success after this look, if the treatments with these indices go on from these values of z."""
        whole = self._model(trial, Truth(tuple(effects)), obey)
        now, later, going_on = whole.time[look], slice(look + 1, None), []
        for arm, seen in z.items():
            mean, sd, shared, _ = whole.comparisons[arm]
            going_on.append(ArmLaw(mean[later], sd[later], shared, (seen - mean[look]) / sd[look] * math.sqrt(now)))
        rest = MultiStage(whole.time[later], whole.low[later], whole.high[later], going_on, since=now)
        return np.minimum(1, np.sum(list(rest.chances(Question(wants_failures=False)).endings.values()), axis=0))

    def most_power(self, trial: Trial) -> float:
        """The best treatment's own test errs at most as often as the nominal levels add up to. By Neyman and Pearson,
        one stage with that type I error has more power."""
        looks = self.stages.looks
        drift = drift_of(trial.z_law(looks, trial.alternative), information_shares(trial, looks))
        if drift is None or trial.treatments.power_type == "disjunctive":
            return 1.0
        return float(special.ndtr(drift + special.ndtri(min(1.0, special.ndtr(-self.stages.efficacy).sum()))))

    def own_error(self, trial: Trial) -> Array:
        return own_error(trial, self.looks[-1])

    data_at, given, interim_results = Design.data_at, Design.given, Design.interim_results  # type: ignore[assignment]

    def decision_rule(self, trial: Trial) -> Rule:
        """The trial stops by the largest z, and the note says what becomes of each treatment."""
        notes = ["Each treatment has its own z against the control, and larger values favour it."]
        verdict = trial.endpoint.hypothesis.verdict()
        notes.append(f"Those above the efficacy bound when the trial ends are declared {verdict}.")
        notes.append("The one with the largest z is then selected.")
        if any(each.futility_bound is not None for each in self.analyses):
            counted = "patients" if self.events is None else "events"
            notes.append(
                f"A treatment whose own z is below a futility bound is dropped, and its later {counted} are not made "
                "up by the other arms."
            )
        if self.keep is not None:
            kept = "the treatment" if self.keep == 1 else f"the {self.keep} treatments"
            notes.append(f"Only the control and {kept} with the largest z may go on past the first analysis.")
        return replace(super().decision_rule(trial), statistic="the largest z", note=" ".join(notes))
