"""An objective's own parameters may be spelt in any way. A name that a formula of the user's holds is left as it is."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from optdesign.errors import Faults
from optdesign.spec.registry import Registry
from optdesign.words import canonical


@dataclass(frozen=True)
class Spelling:
    registry: Registry
    texts: Sequence[str]  # all the text in the spec
    set_later: Collection[str]  # the keys that settings changed

    @cached_property
    def _mentioned(self) -> set[str]:
        return set(re.findall(r"\w+", " ".join(self.texts)))

    @cached_property
    def _declared(self) -> set[str]:
        return {each.name for objective in self.registry.objectives.values() for each in objective.parameters}

    def may_be_used(self, name: str) -> bool:
        return name in self._declared or name in self._mentioned

    def standard(self, table: Mapping[str, Any], place: str, faults: Faults) -> dict[str, Any]:
        """A table of parameters, under the names that the objectives declare."""
        respelt: dict[str, Any] = {}
        written: dict[str, str] = {}
        for key, value in table.items():
            name = key
            if not self.may_be_used(key):
                matches = [each for each in self._declared if canonical(each) == canonical(key)]
                name = matches[0] if len(matches) == 1 else key
            if name in respelt and key not in self.set_later:
                if written[name] not in self.set_later:
                    faults.add(f"{place} sets {name} twice, as {written[name]} and {key}. Remove one.")
                continue
            respelt[name], written[name] = value, key
        return respelt
