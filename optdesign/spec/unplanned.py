"""Loads a spec that may leave out the planned effect, for a question that does not need one."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from optdesign.errors import Fault, SpecError
from optdesign.spec.formulas.inequalities import Inequalities, read_inequalities
from optdesign.spec.load import Source, load
from optdesign.spec.problem import Problem
from optdesign.spec.reading.read import apply_settings, read_spec
from optdesign.spec.registry import Registry
from optdesign.spec.validate import own_keys

# Some one of these is a benefit beyond the margin for any rate, ratio or difference. The mildest come first.
RATES = (0.5, 0.75, 0.25, 0.9, 0.1, 0.99, 0.01, 1 - 1e-9, 1e-9)
STAND_INS = (*RATES, 0, 1, *(sign * size for size in (2, 10, 1e3, 1e6, 1e12, 1e40) for sign in (1, -1)))


def load_unplanned(
    source: Source,
    settings: Mapping[str, Any],
    plugins: Iterable[str | os.PathLike[str]],
    constraints: Inequalities = (),
) -> tuple[Problem, bool]:
    """The problem, and whether its planned effect is the spec's. If not, it is a stand-in on the side of benefit."""
    files = [Path(each) for each in plugins]
    read = partial(load, source, plugins=files, constraints=read_inequalities(constraints))
    try:
        return read(settings=settings), True
    except SpecError as error:
        if (key := _missing_key(error, source, settings, files)) is None:
            raise
    loaded: list[Problem] = []
    refusals: list[tuple[Fault, ...]] = []
    for value in (*STAND_INS, *_endpoint(source, settings).values()):  # equivalence needs one near the control's own
        try:
            loaded.append(read(settings={**settings, f"endpoint.{key}": value}))
        except SpecError as error:
            refusals.append(tuple(error.faults))
            continue
        endpoint = loaded[-1].assumptions.trial.endpoint
        if endpoint.better == (endpoint.settings.better or endpoint.usually_better or "higher"):
            return loaded[-1], False
    if loaded:
        return loaded[0], False
    # The spec's own faults are those of a stand-in that is not at fault itself.
    raise SpecError(
        *min(refusals, key=lambda faults: (any(f"{key} = " in each.message for each in faults), len(faults)))
    )


def _missing_key(error: SpecError, source: Source, settings: Mapping[str, Any], files: list[Path]) -> str | None:
    faulty = {fault.path for fault in error.faults if fault.path[:1] == ("endpoint",)}
    keys = [kind.key for kind in Registry(files).endpoints.values() if ("endpoint", kind.key) in faulty]
    if not keys:
        return None
    given = _endpoint(source, settings) or keys
    return next((key for key in keys if key not in given), None)


def _endpoint(source: Source, settings: Mapping[str, Any]) -> dict[str, Any]:
    spec = apply_settings(source if isinstance(source, Mapping) else read_spec(Path(source)), settings)
    return own_keys(spec.get("endpoint", {}), "[endpoint]")
