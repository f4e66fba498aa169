"""A network's ids, as they come back from a spreadsheet."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

_WHOLE_NUMBER = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")


class Ids:
    """Forgives case, full-width letters, lost leading zeros and an added ".0", where only one id can be meant."""

    def __init__(self, exact: Mapping[str, int]) -> None:
        self._exact = exact

    def find(self, name: str) -> str | None:
        if name in self._exact:
            return name
        alike = self._by_loose_form.get(_loose(name), [])
        return alike[0] if len(alike) == 1 else None

    @cached_property
    def _by_loose_form(self) -> dict[str, list[str]]:
        forms = defaultdict(list)
        for name in self._exact:
            forms[_loose(name)].append(name)
        return forms


def _loose(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold()
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(text)) else text
