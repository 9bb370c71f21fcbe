"""Sequitur (Nevill-Manning and Witten, 1997): a grammar that names every repeated phrase.

After each symbol, no pair of neighbours occurs twice, and each rule is used at least twice.

A rule is a circular list of nodes, which are the rows of one table. The list's head is its guard,
and the rule whose guard is in row r has the number -1 - r. No row is used twice.
"""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

Grammar: TypeAlias = dict[int, list[int]]
"""Each rule's body. Rules have negative numbers, terminals the others; `START` is the whole."""
START = -1

_Nodes: TypeAlias = NDArray[np.int64]
_SYMBOL, _BEFORE, _AFTER, _USES, _USERS = range(5)
"""A node's columns. A guard counts its rule's uses and sums their rows, which finds a sole one."""
_GONE = 1
"""The guard that follows each node that has been taken out. Its `_USES` is the last row taken."""
_NODES_PER_TERMINAL = 11  # Its own, and five for each of at most two new rules.
_PAIRS_PER_NODE = 4  # A node makes two when it comes, and at most two when it goes.


@jit()
def _is_guard(nodes: _Nodes, node: int) -> bool:
    return bool(nodes[node, _SYMBOL] == -1 - node)


@jit()
def _pair(nodes: _Nodes, node: int) -> int:
    """A number for this symbol and the next, or -1 if one is a guard."""
    after = nodes[node, _AFTER]
    if _is_guard(nodes, node) or _is_guard(nodes, after) or nodes[after, _BEFORE] != node:
        return -1
    return int((nodes[node, _SYMBOL] + len(nodes)) << 32 | nodes[after, _SYMBOL] + len(nodes))


@jit()
def _is_whole_rule(nodes: _Nodes, first: int) -> bool:
    before = nodes[first, _BEFORE]
    beyond = nodes[nodes[first, _AFTER], _AFTER]
    return _is_guard(nodes, before) and _is_guard(nodes, beyond) and before != -1 - START


@jit()
def _link(nodes: _Nodes, before: int, after: int) -> None:
    nodes[before, _AFTER] = after
    nodes[after, _BEFORE] = before


@jit()
def _new_node(nodes: _Nodes) -> int:
    """Until it is inserted, it is the guard of an empty rule."""
    node = nodes[_GONE, _USES] = nodes[_GONE, _USES] + 1
    nodes[node, _SYMBOL] = -1 - node
    _link(nodes, node, node)
    return int(node)


@jit()
def _insert(nodes: _Nodes, unchecked: list[int], before: int, symbol: int) -> None:
    node = _new_node(nodes)
    nodes[node, _SYMBOL] = symbol
    _link(nodes, node, nodes[before, _AFTER])
    _link(nodes, before, node)
    if symbol < 0:
        nodes[-1 - symbol, _USES] += 1
        nodes[-1 - symbol, _USERS] += node
    unchecked.append(node)
    unchecked.append(before)


@jit()
def _remove(nodes: _Nodes, unchecked: list[int], node: int) -> None:
    symbol = nodes[node, _SYMBOL]
    before = nodes[node, _BEFORE]
    after = nodes[node, _AFTER]
    _link(nodes, before, after)
    # In a run such as "aaa" only one of the two pairs is indexed, and it may have just gone.
    unchecked.append(nodes[before, _BEFORE])
    unchecked.append(after)
    nodes[node, _AFTER] = _GONE
    if symbol < 0:
        nodes[-1 - symbol, _USES] -= 1
        nodes[-1 - symbol, _USERS] -= node


@jit()
def _replace(nodes: _Nodes, unchecked: list[int], first: int, guard: int) -> None:
    before = nodes[first, _BEFORE]
    _remove(nodes, unchecked, nodes[first, _AFTER])
    _remove(nodes, unchecked, first)
    _insert(nodes, unchecked, before, -1 - guard)


@jit()
def _dissolve(nodes: _Nodes, unchecked: list[int], guard: int) -> None:
    use = nodes[guard, _USERS]
    before = nodes[use, _BEFORE]
    after = nodes[use, _AFTER]
    _remove(nodes, unchecked, use)
    _link(nodes, before, nodes[guard, _AFTER])
    _link(nodes, nodes[guard, _BEFORE], after)
    unchecked.append(nodes[after, _BEFORE])
    unchecked.append(before)


@jit()
def _merge(nodes: _Nodes, unchecked: list[int], node: int, other: int) -> int:
    """Put a rule in the place of two equal pairs, and return the rule's first node."""
    symbols = nodes[node, _SYMBOL], nodes[nodes[node, _AFTER], _SYMBOL]
    if _is_whole_rule(nodes, node):
        node, other = other, node
    if _is_whole_rule(nodes, other):
        guard = nodes[other, _BEFORE]
    else:
        guard = _new_node(nodes)
        for symbol in symbols:
            _insert(nodes, unchecked, nodes[guard, _BEFORE], symbol)
        _replace(nodes, unchecked, other, guard)
    _replace(nodes, unchecked, node, guard)
    first = int(nodes[guard, _AFTER])
    for symbol in symbols:
        if symbol < 0 and nodes[-1 - symbol, _USES] == 1:
            _dissolve(nodes, unchecked, -1 - symbol)
    return first


@jit("void(int64[:, ::1], int64[:, ::1], int64[::1])")
def _build(nodes: _Nodes, pairs: NDArray[np.int64], terminals: NDArray[np.int64]) -> None:
    """`pairs` is an empty hash table, with rows for a pair and the node that begins it."""
    nodes[0, _SYMBOL] = START
    nodes[_GONE, _SYMBOL] = -1 - _GONE
    nodes[_GONE, _USES] = _GONE
    unchecked = [nodes[_GONE, _USES]]
    for terminal in terminals:
        _insert(nodes, unchecked, nodes[0, _BEFORE], terminal)
        while unchecked:
            node = unchecked.pop()
            pair = _pair(nodes, node)
            if pair < 0:
                continue
            slot = pair % len(pairs)
            while pairs[slot, 0] and pairs[slot, 0] != pair:
                slot = (slot + 1) % len(pairs)
            other = pairs[slot, 1]
            if _pair(nodes, other) != pair:  # Entries are left to go stale.
                pairs[slot, 0] = pair
                pairs[slot, 1] = node
            elif node != other and node != nodes[other, _BEFORE] and node != nodes[other, _AFTER]:
                pairs[slot, 1] = _merge(nodes, unchecked, node, other)


def infer_grammar(terminals: Iterable[int]) -> Grammar:
    """Build the grammar of numbers from 0 to 2**30, in time linear in how many they are."""
    sequence = np.fromiter(terminals, np.int64)
    nodes = np.zeros((2 + _NODES_PER_TERMINAL * len(sequence), 5), np.int64)
    _build(nodes, np.zeros((_PAIRS_PER_NODE * len(nodes) + 1, 2), np.int64), sequence)
    symbols, _, afters, uses, _ = nodes[: nodes[_GONE, _USES] + 1].T.tolist()
    grammar: Grammar = {}
    for guard in [0, *(row for row in range(_GONE + 1, len(uses)) if uses[row])]:
        body = grammar.setdefault(-1 - guard, [])
        node = afters[guard]
        while node != guard:
            body.append(symbols[node])
            node = afters[node]
    return grammar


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
