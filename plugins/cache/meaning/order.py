"""Whether paired terms stand in the same relations to one another."""

import itertools
from typing import NamedTuple

from .lexicon import Lexicon, Thesaurus
from .refusal import Refusal, Rule
from .terms import OWNER, Term

MOST_BLOCKS = 12

_PREPOSITIONS = Lexicon("prepositions")
_ALIKE = _PREPOSITIONS.thesaurus("alike")
_ALIKE_IN_NARRATIVES = _PREPOSITIONS.thesaurus("alike_in_narratives")
_COMPOUNDING = frozenset(("of", "in", "for", "about", OWNER))
# In a narrative these say little: "born 1950", "born in 1950".
_VAGUE = frozenset(("", "of", "in", "on", "at", "as", "for", "with", "during", "within", "into", "about"))
_NEVER_ALIKE = ({"at", "on"}, {"at", "for"}, {"at", "about"})  # "she worked at Facebook"
_ORIGIN = frozenset(("of", "from", "by"))


class Pair(NamedTuple):
    left: Term
    right: Term
    place: int  # of the right term. Pairs are listed in the order of the left ones.


Block = list[Pair]


def structure_refusal(pairs: list[Pair]) -> Refusal | None:
    if _same_structure(pairs):
        return None
    if len(_blocks(pairs)) > 1:
        return Refusal(Rule.ORDER)
    changed = next(pair for pair in pairs if not _same_role(pair.left, pair.right))
    return Refusal(
        Rule.PREPOSITION, tuple(f"{term.role} {term.word}".strip() for term in (changed.left, changed.right))
    )


def _same_structure(pairs: list[Pair]) -> bool:
    """Terms keep their roles and their order, but for a few moves that leave the meaning alone."""
    if _explained(pairs, with_lists=True):
        return True
    floating = [pair for pair in pairs if pair.left.floats and pair.right.floats]
    anchored = [pair for pair in pairs if not (pair.left.floats and pair.right.floats)]
    # A date or an adverb may move, but not past another, nor while a list is reordered around it.
    in_order = all(one.place < other.place for one, other in itertools.pairwise(floating))
    keep_roles = all(_same_role(pair.left, pair.right) for pair in floating)
    return bool(floating) and in_order and keep_roles and _explained(anchored, with_lists=False)


def _explained(pairs: list[Pair], *, with_lists: bool) -> bool:
    blocks = _blocks(pairs)
    if len(blocks) > MOST_BLOCKS:
        return False
    excused: list[Pair] = []
    for group in _shuffled_groups(blocks):
        if with_lists and _is_a_list(group):
            excused += [block[0] for block in group]
        elif (compounded := _moves_in(group)) is not None:
            excused += compounded
        else:
            return False
    return all(_same_role(pair.left, pair.right) or any(pair is each for each in excused) for pair in pairs)


def _blocks(pairs: list[Pair]) -> list[Block]:
    """The runs of pairs that follow one another in both texts."""
    ranks = {place: rank for rank, place in enumerate(sorted(pair.place for pair in pairs))}
    blocks: list[Block] = []
    for pair in pairs:
        if blocks and ranks[pair.place] == ranks[blocks[-1][-1].place] + 1:
            blocks[-1].append(pair)
        else:
            blocks.append([pair])
    return blocks


def _shuffled_groups(blocks: list[Block]) -> list[list[Block]]:
    """The shortest runs of blocks that change places only among themselves."""
    places = sorted(block[0].place for block in blocks)
    groups, start, highest = [], 0, -1
    for index, block in enumerate(blocks):
        highest = max(highest, block[0].place)
        if highest == places[index]:
            groups.append(blocks[start : index + 1])
            start = index + 1
    return [group for group in groups if len(group) > 1]


def _is_a_list(group: list[Block]) -> bool:
    """Whether the blocks are the items of one "A, B and C" in both texts."""
    left = [block[0].left for block in group]
    right = [block[0].right for block in sorted(group, key=lambda block: block[0].place)]
    if any(map(_is_a_number, left)) or not _same_role(left[0], right[0]):
        return False
    return all(
        all(head.joint and _same_role(head, heads[0]) | (not head.role) for head in heads[1:])
        for heads in (left, right)
    ) and any(pair.left.joint == "and" for block in group for pair in block)


def _moves_in(group: list[Block]) -> list[Pair] | None:
    """None unless each crossing is a harmless move. Else the pairs whose role a compound has absorbed."""
    if any(not pair.left.forms.isdisjoint(("and", "or")) for block in group for pair in block):
        return None  # a phrase would be moving to another clause
    compounded: list[Pair] = []
    overtaken, overtaking = set(), set()
    for early, late in itertools.combinations((block[0] for block in group), 2):
        if early.place < late.place:
            continue
        overtaken.add(early.place)
        overtaking.add(late.place)
        if _is_compounded(early.right, early.left, late.right, late.left) or _is_compounded(
            late.left, late.right, early.left, early.right
        ):
            compounded += (early, late)
        elif not _is_a_moved_phrase(early, late):
            return None
    return None if overtaken & overtaking else compounded  # two blocks changed places around a third


def _is_compounded(owner: Term, owner_in_front: Term, head: Term, head_behind: Term) -> bool:
    """As in "the capital of France" for "France's capital". A cup of coffee is no coffee cup."""
    joins = head_behind.role == "'s" or (
        not head_behind.role and owner.role != "of" and not owner.in_narrative
    )
    return owner.role in _COMPOUNDING and joins and _same_role(head, owner_in_front)


def _is_a_moved_phrase(early: Pair, late: Pair) -> bool:
    """A phrase takes its preposition along. Two with like prepositions would be trading owners."""
    if early.left.role != early.right.role and early.right.role == late.left.role:
        return False  # the prepositions stayed where they were
    roles = [pair.left.role for pair in (early, late) if pair.left.role not in ("", "'s") and pair.right.role]
    return len(roles) == 1 or (len(roles) == 2 and not _are_easily_confused(*roles))


def _same_role(left: Term, right: Term) -> bool:
    if left.role == right.role:
        return True
    roles = {left.role, right.role}
    if left.in_narrative and right.in_narrative:
        if roles in _NEVER_ALIKE:
            return False
        is_vague = roles <= _VAGUE and ("" in roles or "of" in roles or roles.isdisjoint(("as", "with")))
        if is_vague or ("of" in roles and roles <= _ORIGIN):
            return True
        return _are_easily_confused(left.role, right.role) and not _is_a_number(left)
    return _in_one_group(_ALIKE, left.role, right.role) and not _is_a_number(left)


def _is_a_number(term: Term) -> bool:
    return any(form[0].isdigit() for form in term.forms)


def _are_easily_confused(first: str, second: str) -> bool:
    return first == second or any(
        _in_one_group(each, first, second) for each in (_ALIKE, _ALIKE_IN_NARRATIVES)
    )


def _in_one_group(thesaurus: Thesaurus, first: str, second: str) -> bool:
    return not thesaurus.get(first, frozenset()).isdisjoint(thesaurus.get(second, ()))
