"""The keys of a prior that is a table of draws, and the truths that its rows state."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator
from pydantic.json_schema import SkipJsonSchema

from optdesign.arrays import Array
from optdesign.errors import SpecError, fault_at, listed, located, shorten
from optdesign.fields import LARGEST_NUMBER, Table
from optdesign.model.draw_table import DrawTable
from optdesign.model.draws import Draws
from optdesign.model.trial import Trial
from optdesign.model.truth import INSIDE, Truth
from optdesign.words import canonical

PLACE = "[prior]"


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _read_columns(given: object) -> dict[str, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(x, str) for each in given.values() for x in _listed(each)):
        raise ValueError('must give each key a heading in quotes, as in { effect = "difference" }.')
    return {canonical(str(key)): heading for key, heading in given.items()}


class DrawsKeys(Table):
    """The loader has put the table in `draws`, and the name of any file in `source`."""

    file: str | None = Field(None, description="A CSV or .xlsx file beside the spec, with a row for each draw")
    columns: Annotated[
        dict[str, Any], PlainValidator(_read_columns, json_schema_input_type=dict[str, str | list[str]])
    ] = Field(
        description='The column of the effect, and of any other input or a weight, as in { delta = "difference" }'
    )
    source: SkipJsonSchema[str | None] = None
    draws: SkipJsonSchema[Any] = Field(None, exclude=True)

    def read(self, trial: Trial) -> Draws:
        table, endpoint = self.draws, trial.endpoint
        assert isinstance(table, DrawTable)
        of_effect = ["effect", endpoint.key, *_restatements(trial)]
        for key in self.columns:
            if key not in (offered := [*of_effect, *trial.inputs, "weight"]):
                raise _fault(f"has {shorten(key)}, which cannot vary in this trial. Its keys are {listed(offered)}.")
        if len(stated := [key for key in self.columns if key in of_effect]) != 1:
            raise _fault(f"must name one column, as {endpoint.key} or as effect, which is {endpoint.wording.effect}.")
        if len(levels := [key for key, each in trial.inputs.items() if each.of_control and key in self.columns]) > 1:
            raise _fault(f"has {listed(levels)}, which say the same of the control arm. Keep one.")
        for key, given in self.columns.items():
            if len(_listed(given)) != (wanted := len(trial.treatments) if key in of_effect else 1):
                many = f"a list of {wanted} columns, one for each treatment" if wanted > 1 else "one column"
                raise _fault(f"must give {key} {many}.")
        with located(f"{PLACE} {self.source or 'draws'}:", ("prior", "columns")):
            others = {}
            for key, each in trial.inputs.items():
                if key in self.columns:
                    others[key] = each.inside(self._within(key, 0.0, each.highest))
            effects = tuple(self._effects(stated[0], arm, trial.under(others)) for arm in range(len(trial.treatments)))
            weights = self._within("weight", 0.0, np.inf) if "weight" in self.columns else np.ones(len(table))
            if len(rows := np.flatnonzero(weights)) < 2:
                raise SpecError("fewer than 2 rows have a weight above 0.")
        truth = Truth(effects, others)[rows]
        return Draws(table, rows, truth, weights[rows] / weights.sum(), trial, self.source or "")

    def _effects(self, key: str, arm: int, trial: Trial) -> Array:
        """Each from its own row's control."""
        endpoint = trial.endpoint
        if key == "effect":
            return self._within(key, *endpoint.effect_range, arm)
        if key != endpoint.key:
            return self._restated_effects(key, arm, trial)
        if endpoint.is_ratio:
            return endpoint.effects_at(self._within(key, 1 / LARGEST_NUMBER, np.inf, arm))
        low, high = np.sort([endpoint.natural(end) for end in endpoint.effect_range], axis=0)
        effects = endpoint.effects_at(self._within(key, low, high, arm))
        return np.clip(effects, *endpoint.effect_range)

    def _restated_effects(self, key: str, arm: int, trial: Trial) -> Array:
        endpoint, given = trial.endpoint, self._within(key, 1 / LARGEST_NUMBER, np.inf, arm)
        way, (low, high) = _restatements(trial)[key], endpoint.effect_range
        if way.part and getattr(endpoint.settings, key) is None:
            raise SpecError(
                f"the column of {key} holds only its {way.part}. For the rest, give {key} under [endpoint] in place of "
                f"{endpoint.stated_key}."
            )
        try:
            standard = np.asarray(way.to_standard(endpoint.settings, given))
        except ValueError as fault:
            raise SpecError(f"the column of {key} {fault}") from None
        with np.errstate(divide="ignore", invalid="ignore"):
            effects = endpoint.effects_at(standard)
        if len(wrong := np.flatnonzero(~np.isfinite(effects) | (effects < low - INSIDE) | (effects > high + INSIDE))):
            row = wrong[0]
            raise SpecError(
                f"row {self.draws.lines[row]}: {key} = {given[row]:g} gives {endpoint.key} = {standard[row]:g}, which "
                f"is impossible, as in {len(wrong):,} of the {len(given):,} rows. Give a column of {endpoint.key}."
            )
        return np.clip(effects, low, high)

    def _within(self, key: str, low: Any, high: Any, arm: int = 0) -> Array:
        values = self.draws.column(heading := _listed(self.columns[key])[arm])
        low, high, _ = np.broadcast_arrays(np.maximum(low, -LARGEST_NUMBER), np.minimum(high, LARGEST_NUMBER), values)
        slack = INSIDE * ((high - low) <= 2)  # the ends of a rate carry rounding
        if len(wrong := np.flatnonzero((values < low - slack) | (values > high + slack))):
            row = wrong[0]
            allowed = f"between {low[row]:.6g} and {high[row]:.6g}"
            if high[row] == LARGEST_NUMBER and low[row] >= 0 > values[row] - low[row]:
                allowed = "above 0, and no logarithm"
            raise SpecError(
                f'row {self.draws.lines[row]}, column "{shorten(heading)}": {key} = {values[row]:g} must be '
                f"{allowed}. Check the column's scale, since {len(wrong):,} of its {len(values):,} rows are not."
            )
        return values


def _restatements(trial: Trial) -> dict[str, Any]:
    """The keys that state the effect in other terms."""
    ways = trial.endpoint.settings.restatements
    return {each.key: each for each in ways if each.standard_key == trial.endpoint.key}


def _fault(message: str) -> SpecError:
    return SpecError(fault_at(PLACE, "columns", f"columns {message}"))
