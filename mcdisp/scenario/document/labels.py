"""How a user's names and paths are spelt in the names of variables."""

import collections
import functools
import itertools
import unicodedata

_WORDS = {"+": "plus", "-": "minus", "\N{MINUS SIGN}": "minus", ".": "dot", "/": "slash"}


def plain_label(name: str) -> str:
    """The letters, marks and digits of any script, composed as netCDF stores them; else `_`."""
    return "".join(c if _is_kept(c) else "_" for c in unicodedata.normalize("NFC", name))


@functools.lru_cache(maxsize=256)
def labels(names: tuple[str, ...]) -> dict[str, str]:
    """A different label for each name: its plain one, unless another name has that too.

    Such names have the punctuation in which they differ spelt out, so `+X` and `-X` are `plus_X`
    and `minus_X`. A label that is taken even so is numbered.
    """
    groups = collections.defaultdict(list)
    for name in sorted(set(names)):
        groups[plain_label(name)].append(name)
    found = {group[0]: plain for plain, group in groups.items() if len(group) == 1}
    taken = set(found.values())
    for group in (group for group in groups.values() if len(group) > 1):
        composed = [unicodedata.normalize("NFC", name) for name in group]
        differs = [len(set(column)) > 1 for column in zip(*composed, strict=True)]
        for name, letters in zip(group, composed, strict=True):
            spelt = _spelt(letters, differs)
            choices = itertools.chain([spelt], (f"{spelt}_{k}" for k in itertools.count(2)))
            found[name] = next(choice for choice in choices if choice not in taken)
            taken.add(found[name])
    return found


def _is_kept(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"


def _spelt(name: str, differs: list[bool]) -> str:
    marked = (f"_{_word(c)}_" if spell else c for c, spell in zip(name, differs, strict=True))
    return "_".join(filter(None, plain_label("".join(marked)).split("_"))) or "_"


def _word(mark: str) -> str:
    if mark == "_":
        return ""
    return _WORDS.get(mark) or unicodedata.name(mark, f"u{ord(mark):x}").lower()
