"""Placeholders in any text: LS-OPT's <<name>>, Dakota's {name} and Abaqus's <name>, each with a width."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from crashworthy.arithmetic import Formula
from crashworthy.errors import InputError, suggest
from crashworthy_gateway.decks.slots import FREE_WIDTH, Slot

_WITHOUT_BRACES = re.compile(rb"<<(?P<opt>[^<>\r\n]{1,200})>>|<(?P<angle>\w+)>")
_PLACEHOLDER = re.compile(_WITHOUT_BRACES.pattern + rb"|(?<![$\\])\{(?P<dakota>(?:(?!<<)[^{}\r\n]){1,200})\}")
_PARTS = re.compile(r"(?:\s*(?P<name>\w+)\s*=)?(?P<formula>.*?)(?::\s*(?P<width>\d{1,2})\s*)?")
_DIRECTIVE = re.compile(r"\s*(ECHO|include)\s*\(.*\)\s*")


@dataclass(frozen=True)
class Syntax:
    """What a kind of file allows. `width` is that of a field on a line without commas, if fields are fixed."""

    comment: bytes = rb"(?!)"
    width: int | None = None
    braces: bool = True
    angles: bool = False


def find(
    data: bytes, source: str, parameters: Mapping[str, bool], syntax: Syntax, defined: Collection[str] = ()
) -> list[Slot]:
    """The slots of a file. `parameters` says of each name whether it is an integer.

    Braces are common in other text, so they count only in a file where some hold a parameter.
    """
    slots: list[Slot] = []
    braced: list[Slot] = []
    faults: list[str] = []
    defaults: dict[str, float] = {}
    for match in (_PLACEHOLDER if syntax.braces else _WITHOUT_BRACES).finditer(data):
        kind, text = str(match.lastgroup), match[match.lastindex or 0].decode("utf-8", "replace")
        before = data[data.rfind(b"\n", 0, match.start()) + 1 : match.start()]
        if re.match(syntax.comment, before):
            continue
        if kind == "angle" and not (syntax.angles and text in parameters and text not in defined):
            continue
        if kind == "dakota" and _DIRECTIVE.fullmatch(text):
            braced.append(Slot(match.start(), match.end(), None))
            continue
        parts = _PARTS.fullmatch(text)
        assert parts is not None
        formula = _formula(parts["name"], parts["formula"].strip(), parameters, defaults)
        if not syntax.braces and not (formula and formula.names):
            continue  # in a script, << and >> are also operators
        if formula is None or not formula.names <= parameters.keys():
            if formula or kind == "opt":
                unknown = min(formula.names - parameters.keys()) if formula else text
                line = data.count(b"\n", 0, match.start()) + 1
                faults.append(f"{source}: line {line}: {unknown!r} is not a parameter; {suggest(unknown, parameters)}")
            if kind == "opt" and syntax.braces:
                raise InputError(faults[-1])
            continue
        after = data[match.end() : match.end() + 200].split(b"\n")[0]
        fixed = int(parts["width"] or 0) or (None if b"," in before + after else syntax.width)
        width = fixed or syntax.width or FREE_WIDTH
        slot = Slot(
            match.start(), match.end(), formula, width, bool(fixed), parameters.get(formula.parameter or "", False)
        )
        (braced if kind == "dakota" else slots).append(slot)
    if not any(slot.formula and slot.formula.names for slot in braced):
        return slots
    if faults:
        raise InputError(faults[0])
    return slots + braced


def _formula(name: str | None, text: str, parameters: Mapping[str, bool], defaults: dict[str, float]) -> Formula | None:
    """Dakota's `{name=default}` keeps its default, for later placeholders too, unless the study has the name."""
    spelled = {parameter.casefold(): parameter for parameter in parameters}
    if (name or text) in parameters or ((name or text).casefold() in spelled and not name and text not in defaults):
        return Formula.of(spelled[(name or text).casefold()])
    formula = Formula.parse(
        re.sub(r"\b[A-Za-z_]\w*", lambda m: f"({defaults[m[0]]})" if m[0] in defaults else m[0], text)
    )
    if name and formula and not formula.names:
        defaults[name] = formula({})
    return formula
