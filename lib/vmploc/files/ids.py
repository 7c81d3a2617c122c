"""Finding an anchor in text that does not spell its id exactly: `0x7A01`, `AP3 RTT(mm)`, `d_3`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from vmploc.files.headers import UNITS, Heading, split_words

Words = tuple[str, ...]


def _plain(words: Iterable[str]) -> Words:
    return tuple(word.lstrip("0") or "0" if word.isdecimal() else word for word in words)


def _numbers(words: Words) -> list[int]:
    return [i for i, word in enumerate(words) if word.isdecimal()]


def all_words(heading: Heading) -> Words:
    """With what stands in brackets, unless that is a unit."""
    return _plain(heading.words + (() if heading.unit in UNITS else split_words(heading.unit)))


def numbered(heading: Heading) -> tuple[str, Words] | None:
    """The one number in a heading, and its other words."""
    words = all_words(heading)
    return (words[at[0]], words[: at[0]] + words[at[0] + 1 :]) if len(at := _numbers(words)) == 1 else None


class KnownIds:
    """The anchors' ids. `aliases` are other names for them, such as addresses. No guess is ever ambiguous."""

    def __init__(self, ids: Iterable[str] = (), aliases: Mapping[str, str] | None = None) -> None:
        self.ids = dict.fromkeys(ids)
        by_key, by_number = defaultdict(set), defaultdict(set)
        for name, anchor in ({**(aliases or {})} | {name: name for name in self.ids}).items():
            if anchor in self.ids:
                by_key["".join(words := self._words(name))].add(anchor)
                if len(at := _numbers(words)) == 1:
                    by_number[words[at[0]]].add(anchor)
        self._by_key = {key: found.pop() for key, found in by_key.items() if len(found) == 1}
        self._by_number = {key: found.pop() for key, found in by_number.items() if len(found) == 1}

    @staticmethod
    def _words(text: str) -> Words:
        return _plain(split_words(text[:200].casefold().removeprefix("0x")))

    def find(self, text: str) -> str | None:
        """The anchor that a cell names, whatever its case, separators and leading zeros."""
        return text if text in self.ids else self._by_key.get("".join(self._words(text)))

    def by_number(self, text: str) -> str | None:
        """3 for the anchor A3, or AP3 for the anchor 3. Two different prefixes are two different radios."""
        words = self._words(text)
        anchor = self._by_number.get(words[at[0]]) if len(at := _numbers(words)) == 1 else None
        return anchor if anchor and 1 in (len(words), len(self._words(anchor))) else None

    def in_heading(self, heading: Heading) -> tuple[str, Words] | None:
        """The anchor that a heading names, and the heading's other words."""
        if anchor := self.find(heading.text):
            return anchor, ()
        words = all_words(heading)
        for length in range(min(len(words), 12), 0, -1):
            for start in range(len(words) - length, -1, -1):  # dA is the distance to A, even with an anchor D
                if anchor := self._by_key.get("".join(words[start : start + length])):
                    return anchor, words[:start] + words[start + length :]
        name = "".join(words)
        for cut in range(1, len(name) - 3):  # as DWAB0C, where nothing parts a prefix from a long id
            if name[:cut].isalpha() and (anchor := self._by_key.get(name[cut:])):
                return anchor, (name[:cut],)
        number = numbered(heading)
        return (self._by_number[number[0]], number[1]) if number and number[0] in self._by_number else None
