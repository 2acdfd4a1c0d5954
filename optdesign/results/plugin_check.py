"""What `check_plugin` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from optdesign.results.display import Displayed
from optdesign.spec.reading.stored import FORMAT


@dataclass(frozen=True)
class ObjectiveCheck:
    """`passed` pairs each check with what it saw. `runs_on[family][endpoint]` covers each family's endpoints."""

    name: str
    passed: tuple[tuple[str, str], ...]
    faults: tuple[str, ...]
    warnings: tuple[str, ...]
    runs_on: Mapping[str, Mapping[str, bool]]

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "passed": [{"check": check, "message": message} for check, message in self.passed],
            "faults": list(self.faults),
            "warnings": list(self.warnings),
            "runs_on": {family: dict(endpoints) for family, endpoints in self.runs_on.items()},
        }


@dataclass(frozen=True, repr=False)
class PluginCheck(Displayed):
    """The findings on each objective and each endpoint of a plugin."""

    objectives: tuple[ObjectiveCheck, ...]
    endpoints: tuple[ObjectiveCheck, ...] = ()

    @property
    def faults(self) -> tuple[str, ...]:
        return tuple(fault for each in (*self.objectives, *self.endpoints) for fault in each.faults)

    def to_dict(self) -> dict[str, Any]:
        checks = {kind: [each.to_dict() for each in getattr(self, kind)] for kind in ("objectives", "endpoints")}
        return {"format": FORMAT, "passed": not self.faults, **checks}

    def __repr__(self) -> str:
        names = ", ".join(each.name for each in (*self.objectives, *self.endpoints))
        return f"<PluginCheck of {names}: {len(self.faults)} faults>"
