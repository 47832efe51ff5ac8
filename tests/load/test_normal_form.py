"""What the sniffer says of normalisation, against `unicodedata`."""

import json
import random
import sys
import unicodedata

import pytest

from probdb.load.text._sniffer import CsvSniffer, JsonSniffer
from probdb.load.text.sniffing import Sniffed, common_marks

# Letters that compose, marks of several classes, singletons, and marks beyond the common ones.
ALPHABET = (
    "ae1é名\u0300\u0301\u0316\u0323\u0327\u0334\u0340\u0345\u03b1\u0928\u093c\u093f\u094d"
    "\u09c7\u09be\u0dd9\u0dcf\u0dca\u0f71\u0f72\u1100\u1161\u11a8\uac00\u212b\u304b\u3099"
    "\ufe0f\ufe20\U00011099\U000110ba\U0001d165"
)


def verdicts(text):
    """One for each way of spelling the text."""
    for sniffer, spelled in [
        (CsvSniffer(1, ",", False, [], common_marks()), text),
        (CsvSniffer(1, ",", False, [], common_marks()), f'"{text}"'),
        (JsonSniffer("newline_delimited", [], common_marks()), json.dumps({"a": text})),
        (
            JsonSniffer("newline_delimited", [], common_marks()),
            json.dumps({"a": text}, ensure_ascii=False),
        ),
    ]:
        sniffer.feed(spelled.encode())
        assert sniffer.finish()
        found = Sniffed()
        found.add(sniffer)
        yield found.is_nfc


def test_text_that_passes_is_normal():
    rng, passed = random.Random(1), 0
    for _ in range(1500):
        text = "".join(rng.choices(rng.sample(ALPHABET, 4), k=rng.randint(1, 6)))
        if any(verdicts(text)):
            assert unicodedata.is_normalized("NFC", text), ascii(text)
            passed += 1
    assert passed > 150


def test_nothing_that_composes_passes():
    decomposed = (unicodedata.normalize("NFD", chr(code)) for code in range(sys.maxunicode // 8))
    composing = {
        text[1:]: text for text in decomposed if len(unicodedata.normalize("NFC", text)) < len(text)
    }
    assert "\u1161" in composing
    for text in composing.values():
        assert not any(verdicts(text)), ascii(text)


@pytest.mark.parametrize("text", ["Zoë", "名前", "한국어", "हिन्दी भाषा", "น้ำที่นี่", "مُحَمَّد", "தமிழ்"])
def test_everyday_text_passes(text):
    assert all(verdicts(unicodedata.normalize("NFC", text)))
