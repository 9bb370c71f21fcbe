"""The small language of rule files, such as `cardiac.no_beat_s >= asystole_s and ...`.

No comparison holds for a value that is absent. So a rule can neither fire nor clear on ignorance,
unless it asks with `is absent`.
"""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from buddyline.errors import BuddylineError

from .faults import Faults, suggestion
from .inputs import Values, inputs_like, type_of
from .plug_ins import check_readable, plug_in_tables

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_NUMBER = r"\d+(?:\.\d+)?"
_BOUND = re.compile(rf"(-?{_NUMBER})|([a-z][\w.]*)(?: ?([+-]) ?({_NUMBER}))?")
_TERM = re.compile(r"([\w.]+) ?(<=|>=|<|>| is | has )(.+)")


class Bound(NamedTuple):
    """A fixed number, or an offset from another input."""

    offset: float
    input: str = ""
    limit: str = ""
    """The limit that it was made from, if any."""

    def at(self, values: Values) -> float | None:
        if not self.input:
            return self.offset
        base: float | None = values.get(self.input)
        return None if base is None else base + self.offset


class Term(NamedTuple):
    """One comparison. Without `test`, it holds when the input is absent."""

    input: str
    test: Callable[[Any, Any], bool] | None
    operand: Any = None
    moving: bool = False
    """Its operand follows another input."""
    bound: Bound | None = None


Expression: TypeAlias = tuple[tuple[Term, ...], ...]
"""Alternatives, of which one must hold in all its terms."""


def match(expression: Expression, values: Values) -> Term | None:
    """The first term of the first alternative that holds."""
    for terms in expression:
        for name, test, operand, moving, bound in terms:
            value = values.get(name)
            if test is None or value is None:
                if test is not None or value is not None:
                    break
            elif moving:
                level = bound.at(values)  # type: ignore[union-attr]
                if level is None or not test(value, level):
                    break
            elif not test(value, operand):
                break
        else:
            return terms[0]
    return None


def parse_expression(text: str | list[str], limits: Mapping[str, float]) -> Expression:
    """Parse one alternative, or a list of them. Terms are joined by `and`.

    The error has a line for each faulty term.
    """
    alternatives = [text] if isinstance(text, str) else text
    faults = Faults()
    expression = []
    for alternative in alternatives:
        terms = []
        for term in " ".join(alternative.split()).split(" and "):
            with faults.at(term):
                terms.append(_parse_term(term, limits))
        expression.append(tuple(terms))
    if faults:
        raise BuddylineError("\n".join(fault for _, fault in faults))
    return tuple(expression)


def parse_bound(text: str | float, limits: Mapping[str, float]) -> Bound:
    """Parse a number, or a limit or an input with an optional `+ N` or `- N`."""
    if not isinstance(text, str):
        return Bound(float(text))
    if not (found := _BOUND.fullmatch(text.strip())):
        raise BuddylineError(f"{text!r} is not a number, or a name with an optional + N or - N")
    number, name, sign, amount = found.groups()
    if number:
        return Bound(float(number))
    offset = float(sign + amount) if sign else 0.0
    if "." in name:
        check_input(name, float)
        return Bound(offset, name)
    if name not in limits:
        raise BuddylineError(f"no limit is called {name!r}{suggestion(name, limits)}")
    return Bound(limits[name] + offset, limit=name)


def check_input(name: str, wanted: type | None = None) -> type:
    """The input's type. Refuses an unknown input, or one of another type than `wanted`."""
    found = type_of(name)
    if found is None:
        known = list(inputs_like(name))
        elsewhere = [own for own in known if own.endswith(f".{name.rpartition('.')[2]}")]
        hint = suggestion(name, elsewhere) or suggestion(name, known)
        hint = hint or ". Inputs are named stream.field, aux.NAME or site.NAME"
        raise BuddylineError(f"no input is called {name!r}{hint}")
    if table := plug_in_tables().get(name.partition(".")[0]):
        check_readable(table)
    if wanted not in (None, found):
        raise BuddylineError(f"{name} is not {'a number' if wanted is float else 'a word'}")
    return found


def inputs_of(expression: Expression) -> set[str]:
    """Every input that the expression reads."""
    terms = [term for alternative in expression for term in alternative]
    return {term.input for term in terms} | {t.bound.input for t in terms if t.moving and t.bound}


def words_of(expression: Expression) -> set[tuple[str, str]]:
    """Every word that the expression looks for, after its input."""
    terms = [term for terms in expression for term in terms if isinstance(term.operand, frozenset)]
    return {(term.input, word) for term in terms for word in term.operand}


def _parse_term(text: str, limits: Mapping[str, float]) -> Term:
    if " or " in text:
        raise BuddylineError(f'{text!r} has `or`. Give alternatives as a list: ["A", "B"]')
    if not (found := _TERM.fullmatch(text)):
        raise BuddylineError(
            f"{text!r} is not an input, then <, <=, >, >=, is or has, then a value"
        )
    name, verb, rest = (part.strip() for part in found.groups())
    if verb in _ORDERS:
        check_input(name, float)
        bound = parse_bound(rest, limits)
        return Term(name, _ORDERS[verb], bound.offset, bool(bound.input), bound)
    kind = check_input(name)
    if verb == "is" and rest in ("absent", "present"):
        return Term(name, None if rest == "absent" else operator.is_not)
    if verb == "is" and kind is bool and rest in ("true", "false"):
        return Term(name, operator.is_, rest == "true")
    check_input(name, str)
    words = frozenset(word.strip() for word in rest.split("|"))
    if not all(word.isidentifier() for word in words):
        raise BuddylineError(f"{rest!r} is not a word, or several with | between them")
    return Term(name, _is_among if verb == "is" else _has_any, words)


def _is_among(word: str, words: frozenset[str]) -> bool:
    return word in words


def _has_any(joined: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(joined.split("+"))
