"""Text that remembers its structure, so that it can be shrunk without being parsed."""

from dataclasses import dataclass

OPTIONAL = "optional"

# The simplest phrases of each sort. A sort that is not listed has none.
SIMPLEST = {
    OPTIONAL: [""],
    "condition": ["true", "false"],
    "number": ["1"],
    "text": ["'u'"],
    "date": ["DATE '2020-01-01'"],
}


@dataclass(frozen=True)
class Phrase:
    """Phrases of one sort can stand for each other, as far as the grammar goes."""

    sort: str
    parts: tuple  # strings and phrases

    def __str__(self):
        return "".join(map(str, self.parts))

    def descendants(self):
        for part in self.parts:
            if isinstance(part, Phrase):
                yield part
                yield from part.descendants()

    def simpler(self):
        """Phrases with less in them, the boldest first. Some use a name out of its scope."""
        if any(isinstance(part, Phrase) for part in self.parts) or self.sort == OPTIONAL:
            texts = SIMPLEST.get(self.sort, [])
            yield from (Phrase(self.sort, (text,)) for text in texts if str(self) not in texts)
        if self.sort != OPTIONAL:
            yield from (inner for inner in self.descendants() if inner.sort == self.sort)
        for i, part in enumerate(self.parts):
            if isinstance(part, Phrase):
                for other in part.simpler():
                    yield Phrase(self.sort, (*self.parts[:i], other, *self.parts[i + 1 :]))


def phrase(sort, template, *fillers):
    """`template` with a filler for each `{}`. A list fills one with all of its items."""
    first, *rest = template.split("{}")
    parts = [first]
    for filler, text in zip(fillers, rest, strict=True):
        parts += [*(filler if isinstance(filler, list) else [filler]), text]
    return Phrase(sort, tuple(parts))


def optional(template, *fillers):
    return phrase(OPTIONAL, template, *fillers)
