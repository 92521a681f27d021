"""A short `--contingencies` flag for a study without some of its outages."""

import itertools
import math
import shlex
from collections import Counter
from collections.abc import Collection, Iterator

from softsplit.cases.contingencies import Contingency, holding, select_contingencies
from softsplit.common.errors import InputError
from softsplit.oracle.lp.cycles import cycle_matrix
from softsplit.oracle.model.problem import Problem

#: In the order in which a user would reach for them.
_GROUPS = ("n-1", "all", "lines", "converters", "islanding", "generators", "dclines", "radial", "busbars")
#: Groups whose members are dear for one and the same reason, so that the next would take the place of the first.
_ALIKE = ("islanding", "generators")
#: In characters: about three lines of a terminal. Nobody can read or check a longer flag.
_LONGEST_FLAG = 300
#: So many of the most frequent names are tried beside the groups, for words such as `line:1-2+generators`.
_FREQUENT_NAMES = 4
#: Words with more pluses than a triple outage's are too many to try.
_MOST_AT_ONCE = 3

#: Contingencies by their parts, as `a+b` is the same as `b+a`.
_Outages = dict[frozenset[Contingency], Contingency]


def flag_without(problem: Problem, outages: Collection[Contingency]) -> str | None:
    """The flag for the study without these outages, their like, and the pairs that hold any. None if it is long."""
    groups = {word: _members(problem, word) for word in _GROUPS if word != "busbars" or problem.has_busbar_faults}
    wanted = _without({outage.part_set: outage for outage in problem.contingencies}, outages)
    for word in _ALIKE:
        if holding(outages, groups[word].values()):
            wanted = _without(wanted, groups[word].values()) or wanted  # a study of nothing else keeps the rest
    words: list[str] = []
    for word in _in_words(wanted, groups, dict(_combined_words(problem, wanted, groups))):
        if word.startswith("-") and word in words:  # the later one does the work of both
            words.remove(word)
        words.append(word)
        if len(",".join(words)) > _LONGEST_FLAG:
            return None
    return f"--contingencies {shlex.quote(','.join(words) or 'none')}"


def _select(problem: Problem, word: str) -> _Outages:
    outages = select_contingencies(problem.grid, [word], modular=problem.modular, substations=problem.substations)
    return {outage.part_set: outage for outage in outages}


def _members(problem: Problem, group: str) -> _Outages:
    if group != "islanding" or problem.grid.branch_group is not None:
        return _select(problem, group)
    # The branches in no loop. The loops are at hand, whereas the group's own search imports a graph library.
    in_a_loop = set(cycle_matrix(problem.grid).coords[1].tolist())
    branches = _select(problem, "lines") | _select(problem, "radial")
    return {parts: line for parts, line in branches.items() if line.index not in in_a_loop}


def _without(chosen: _Outages, removed: Collection[Contingency]) -> _Outages:
    """What `-WORD` leaves."""
    gone = {outage.part_set for outage in holding(chosen.values(), removed)}
    return {parts: outage for parts, outage in chosen.items() if parts not in gone}


def _combined_words(problem: Problem, wanted: _Outages, groups: dict[str, _Outages]) -> Iterator[tuple[str, _Outages]]:
    """Words such as `lines+lines` that may stand for many of the wanted outages."""
    singles = groups["all"] | groups["generators"]
    multiples = [parts for parts in wanted if len(parts) > 1 and parts not in singles]
    frequency = Counter(part for parts in multiples for part in wanted[parts].parts)
    sides: dict[str, _Outages] = {}
    for word, members in ({"lines": groups["lines"]} | groups).items():  # `lines+lines` reads better than `n-1+n-1`
        n_used = sum(outage.parts[0] in frequency for outage in members.values())
        if 2 * n_used > len(members) and members not in sides.values():
            sides[word] = members
    sides |= {part.name: {part.part_set: part} for part, _ in frequency.most_common(_FREQUENT_NAMES)}

    for size in sorted({min(len(parts), _MOST_AT_ONCE) for parts in multiples}):
        # A word helps only if over half of its outages are wanted, and it meets each in at most `size!` orders.
        most_choices = 2 * math.factorial(size) * (len(multiples) + len(frequency))
        for names in itertools.combinations_with_replacement(sides, size):
            if 1 < math.prod(len(sides[name]) for name in names) <= most_choices:
                word = "+".join(names)
                try:
                    yield word, _select(problem, word)
                except InputError:  # it names one outage twice, or stands for too many
                    continue


def _in_words(wanted: _Outages, groups: dict[str, _Outages], combined: dict[str, _Outages]) -> Iterator[str]:
    """The words for a set: the group that gets nearest, again and again, and then names."""
    chosen: _Outages = {}

    def distance(outages: _Outages) -> int:
        return len(outages.keys() ^ wanted.keys())

    while True:
        steps = {word: chosen | members for word, members in (groups | combined).items()}
        steps |= {f"-{word}": _without(chosen, members.values()) for word, members in groups.items()}
        best = min(steps, key=lambda word: distance(steps[word]))
        if distance(steps[best]) >= distance(chosen):
            break
        yield best
        chosen = steps[best]

    # One name takes out all of its pairs, so the single outages that nothing wanted holds go first.
    in_use = set().union(*wanted)
    in_chosen = set().union(*chosen)
    singles = groups["all"] | groups["generators"]
    unused = [outage for parts, outage in singles.items() if parts <= in_chosen and in_use.isdisjoint(parts)]
    yield from sorted(f"-{outage.name}" for outage in unused)
    chosen = _without(chosen, unused)
    for parts in sorted(chosen.keys() - wanted.keys(), key=lambda parts: (len(parts), chosen[parts].name)):
        if parts in chosen:  # or else it went with a smaller one
            yield f"-{chosen[parts].name}"
            chosen = _without(chosen, [chosen[parts]])
    yield from sorted(outage.name for parts, outage in wanted.items() if parts not in chosen)
