"""All that is known about one objective, for a terminal, a notebook, the docs and JSON."""

import json
import re
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import sympy

from optdesign.formula.display import Equation, aligned, as_latex, as_text, equations, equations_of
from optdesign.formula.functions import SCENARIOS
from optdesign.formula.objective import Objective
from optdesign.formula.symbols import Parameter, symbols_in
from optdesign.views.document import Block, Facts, Heading, TableBlock
from optdesign.words import printable

if TYPE_CHECKING:
    from optdesign.spec.plugins import Provider


@dataclass(frozen=True)
class Reference:
    objective: Objective
    provider: "Provider | None" = None

    def equations(self) -> list[Equation]:
        """The formula with its parts and terms, then each default that is a formula."""
        defaults = {each.name: each.default for each in self.objective.parameters if _is_formula(each.default)}
        return equations(self.objective) + equations_of(defaults, {}, [])

    def facts(self) -> list[tuple[str, str]]:
        objective, provider = self.objective, self.provider
        facts: list[tuple[str, str]] = [("Aim", objective.sense)]
        if objective.tie_break is not None:
            facts.append(("Ties", f"{objective.sense} {as_text(objective.tie_break)}"))
        if objective.baseline is not None:
            facts.append(("Baseline", baseline_text(objective)))
        if objective.needs_prior:
            facts.append(("Needs", "a [prior]"))
        for reason, test in objective.conditions.items():
            facts.append(("Condition", reason if reason == as_text(test) else f"{as_text(test)} ({reason})"))
        if objective.source:
            facts.append(("Source", objective.source))
        if provider is not None:
            facts.append(("Provided by", f"{provider.name} {provider.version}"))
        return facts

    def parameter_table(self) -> TableBlock:
        rows = [
            [each.name, each.description, "" if _is_scenario(each) else each.range_in_words(), self._default(each)]
            for each in self.objective.parameters
        ]
        return TableBlock(["Parameter", "Meaning", "Range", "Default"], rows, text_columns=4)

    def _default(self, parameter: Parameter, for_formula: str = "formula") -> str:
        if parameter.default is not None:
            return for_formula if _is_formula(parameter.default) else as_text(parameter.default)
        if parameter in symbols_in(self.objective._formulas()):
            return "required"
        users = [p.name for p in self.objective.parameters if p.default is not None and p.default.has(parameter)]
        return f"required unless {' and '.join(users)} {'is' if len(users) == 1 else 'are'} set"

    def fragment(self) -> str:
        """Valid TOML. No value is made up, since one that was left in by mistake would pass unseen."""
        name = self.objective.name
        lines = [f"[objectives.{name if re.fullmatch('[A-Za-z0-9_-]+', name) else json.dumps(name)}]"]
        settings = []
        for each in self.objective.parameters:
            if each.default is None or _is_formula(each.default):
                settings.append((f"{each.name} =", self._default(each, for_formula="optional")))
            else:
                text = as_text(each.default)
                is_plain = each.default.is_Integer or each.default.is_Float
                settings.append((f"{each.name} = {text if is_plain else json.dumps(text)}", "optional"))
        width = max((len(setting) for setting, _ in settings), default=0)
        return "\n".join(lines + [f"# {setting:{width}}  # {need}" for setting, need in settings])

    def text(self, latex: bool = False, width: int = 80) -> str:
        from optdesign.views.terminal import as_text as rendered

        objective = self.objective
        title: list[Block] = [Heading(": ".join(filter(None, [objective.name, objective.description])))]
        rest: list[Block] = [Facts(self.facts())]
        if rows := self.parameter_table().rows:
            pairs = [(name, _sentences(meaning, bounds, default)) for name, meaning, bounds, default in rows]
            rest += [Heading("Parameters"), Facts(pairs)]
        formulas = aligned(self.equations()) if latex else self._equations_as_text(width)
        paste = (
            f"To use it, add this to a spec{' and fill in what is required' if 'required' in self.fragment() else ''}:"
        )
        return printable("\n\n".join([rendered(title, width), formulas, rendered(rest, width), paste, self.fragment()]))

    def _equations_as_text(self, width: int) -> str:
        return "\n".join(_wrapped(line.text, width) for line in self.equations())

    def markdown(self, latex: bool = False) -> str:
        objective, table = self.objective, self.parameter_table()
        pieces = [f"### `{objective.name}`", _escaped(objective.description) + ("." if objective.description else "")]
        if latex:
            pieces.append(f"$$\n{aligned(self.equations())}\n$$")
        else:
            pieces.append(f"```text\n{self._equations_as_text(100)}\n```")
        if table.rows:
            rows = [table.header, ["---"] * 4, *([f"`{name}`", *map(_escaped, rest)] for name, *rest in table.rows)]
            pieces.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
        pieces.append("\n".join(f"- {name}: {_escaped(value)}" for name, value in self.facts()))
        return "\n\n".join(filter(None, pieces))

    def to_dict(self) -> dict[str, Any]:
        objective = self.objective
        return {
            "name": objective.name,
            "title": objective.title,
            "unit": objective.unit,
            "description": objective.description,
            "sense": objective.sense,
            "equations": [
                {"name": line.name, "text": as_text(line.formula), "latex": line.latex_sides[1]}
                for line in self.equations()
            ],
            "parts": list(objective.parts),
            "parameters": [
                {
                    "name": each.name,
                    "description": each.description,
                    "label": each.label,
                    "unit": each.unit,
                    "range": list(each.range),
                    "positive": each.positive,
                    "default": _stored(each.default),
                }
                for each in objective.parameters
            ],
            "conditions": [
                {"reason": reason, "text": as_text(test), "latex": as_latex(test)}
                for reason, test in objective.conditions.items()
            ],
            "tie_break": _stored(objective.tie_break),
            "baseline": _stored(objective.baseline),
            "needs_prior": objective.needs_prior,
            "source": objective.source,
            "provider": self.provider and asdict(self.provider),
            "fragment": self.fragment(),
        }


def baseline_text(objective: Objective) -> str:
    """The name of the part that it is, or else its formula."""
    names = [name for name, part in objective.parts.items() if part == objective.baseline]
    return names[0] if names else as_text(objective.baseline)


def _wrapped(text: str, width: int) -> str:
    """Each break is at the loosest joint that leaves the line a third full: outside brackets, and + before *."""
    lines, depth = [], 0
    while len(text) > width:
        joints = {
            (depth + text.count("(", 0, at) - text.count(")", 0, at), text[at + 1] in "*/", -at): at
            for at in (found.start() for found in re.finditer(r" (?=[-+*/] )|(?<=,) ", text))
            if width // 3 <= at <= width
        }
        if not joints:
            break
        depth, _, _ = loosest = min(joints)
        lines.append(text[: joints[loosest]])
        text = "   " + text[joints[loosest] :]
    return "\n".join([*lines, text])


def _is_formula(default: sympy.Expr | None) -> bool:
    return default is not None and bool(default.args)


def _is_scenario(parameter: Parameter) -> bool:
    return parameter.default in SCENARIOS.values()


def _stored(formula: sympy.Expr | None) -> float | str | None:
    return None if formula is None else float(formula) if formula.is_Number else as_text(formula)


def _sentences(meaning: str, bounds: str, default: str) -> str:
    if default == "formula":
        default = "default as above"
    elif not default.startswith("required"):
        default = f"default {default}"
    return ". ".join(text[0].upper() + text[1:] for text in (meaning.rstrip("."), bounds, default) if text) + "."


def _escaped(text: str) -> str:
    """An underscore inside a word needs no escape."""
    return re.sub(r"[\\`|$]|\*(?! )|<(?![ =])|\](?=\()", lambda found: "\\" + found[0], " ".join(text.split()))
