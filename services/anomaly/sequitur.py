"""Sequitur (Nevill-Manning and Witten, 1997): a grammar that names every repeated phrase.

After each symbol, no pair of neighbours occurs twice, and each rule is used at least twice.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeAlias

Grammar: TypeAlias = dict[int, list[int]]
"""Each rule's body. Rules have negative numbers, terminals the others; `START` is the whole."""
START = -1


class _Node:
    """A symbol in a rule's circular list, or as `guard` the list's head, named as its rule."""

    __slots__ = ("after", "before", "guard", "symbol")

    def __init__(self, symbol: int, *, guard: bool = False) -> None:
        self.symbol, self.guard = symbol, guard
        self.before = self.after = self

    def link(self, after: _Node) -> None:
        self.after, after.before = after, self

    def pair(self) -> tuple[int, int] | None:
        """This symbol and the next, unless one is a guard or this one has been taken out."""
        if self.guard or self.after.guard or self.after.before is not self:
            return None
        return self.symbol, self.after.symbol

    def body(self) -> Iterator[_Node]:
        node = self.after
        while not node.guard:
            yield node
            node = node.after


class _Builder:
    def __init__(self) -> None:
        self.rules = {START: _Node(START, guard=True)}
        self._last_rule = START
        self._uses: dict[int, set[_Node]] = {}
        self._pairs: dict[tuple[int, int], _Node] = {}
        self._unchecked: list[_Node] = []

    def append(self, terminal: int) -> None:
        self._insert(self.rules[START].before, terminal)
        while self._unchecked:
            self._check(self._unchecked.pop())

    def _insert(self, before: _Node, symbol: int) -> None:
        node = _Node(symbol)
        node.link(before.after)
        before.link(node)
        if symbol < 0:
            self._uses[symbol].add(node)
        self._unchecked += node, before

    def _remove(self, node: _Node) -> None:
        node.before.link(node.after)
        # In a run such as "aaa" only one of the two pairs is indexed, and it may have just gone.
        self._unchecked += node.before.before, node.after
        node.after = _Node(0, guard=True)
        if node.symbol < 0:
            self._uses[node.symbol].discard(node)

    def _check(self, node: _Node) -> None:
        if (pair := node.pair()) is None:
            return
        other = self._pairs.get(pair)
        if other is None or other.pair() != pair:  # Entries are left to go stale.
            self._pairs[pair] = node
        elif other not in (node.before, node, node.after):
            self._merge(node, other, pair)

    def _merge(self, node: _Node, other: _Node, pair: tuple[int, int]) -> None:
        if _is_whole_rule(node):
            node, other = other, node
        if _is_whole_rule(other):
            guard = other.before
        else:
            self._last_rule -= 1
            guard = self.rules[self._last_rule] = _Node(self._last_rule, guard=True)
            self._uses[guard.symbol] = set()
            for symbol in pair:
                self._insert(guard.before, symbol)
            self._replace(other, guard.symbol)
        self._replace(node, guard.symbol)
        self._pairs[pair] = guard.after
        for symbol in pair:
            if symbol < 0 and len(self._uses[symbol]) == 1:
                self._dissolve(self._uses[symbol].pop())

    def _replace(self, first: _Node, rule: int) -> None:
        before = first.before
        self._remove(first.after)
        self._remove(first)
        self._insert(before, rule)

    def _dissolve(self, use: _Node) -> None:
        guard, before, after = self.rules.pop(use.symbol), use.before, use.after
        self._remove(use)
        before.link(guard.after)
        guard.before.link(after)
        self._unchecked += after.before, before


def _is_whole_rule(first: _Node) -> bool:
    return first.before.guard and first.after.after.guard and first.before.symbol != START


def infer_grammar(terminals: Iterable[int]) -> Grammar:
    """Build the grammar of a sequence of non-negative numbers, in time linear in its length."""
    builder = _Builder()
    for terminal in terminals:
        builder.append(terminal)
    return {rule: [node.symbol for node in guard.body()] for rule, guard in builder.rules.items()}


def expand(grammar: Grammar) -> tuple[list[int], dict[int, list[range]]]:
    """Return the grammar's sequence, and for each rule the stretches of it that the rule covers."""
    terminals: list[int] = []
    covered: dict[int, list[range]] = {}

    def walk(rule: int) -> None:
        for symbol in grammar[rule]:
            if symbol >= 0:
                terminals.append(symbol)
            else:
                start = len(terminals)
                walk(symbol)
                covered.setdefault(symbol, []).append(range(start, len(terminals)))

    walk(START)
    return terminals, covered
