"""Cut text into words, in any script."""

import re
import sys
import unicodedata
from collections.abc import Iterable
from functools import cache
from itertools import pairwise

from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

# Thai, Lao, Burmese, Khmer, Japanese and Chinese put no spaces between words.
UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
JOINERS = "\u200c\u200d"  # these stand within Persian and Indic words
# Of an English text's words, a third or more are usually words such as "the". Other languages share
# a few of those, which make up a seventh of Spanish.
LEAST_STOP_WORDS = 0.2
LEAST_ENGLISH = 0.75  # of a column's texts


def tokens(text: str) -> list[str]:
    """The words and signs of ``text``; in a script without spaces, its letters and their pairs."""
    token, letter = _patterns()
    found = []
    for unspaced, word in token.findall(text):
        if word:
            found.append(word)
        else:
            letters = letter.findall(unspaced)
            found += letters
            found += map("".join, pairwise(letters))
    return found


def count_words(text: str) -> float:
    """About how many words ``text`` has."""
    return len(text.split()) + len(re.findall(f"[{UNSPACED}]", text)) / 2


def are_english(texts: Iterable[str]) -> bool:
    """Of tidy texts. Bare keywords and titles do not count as English, which is the safe side."""
    verdicts = []
    for text in set(texts):
        if words := re.findall(r"[^\W\d]+", text):
            n_stop_words = sum(word in ENGLISH_STOP_WORDS for word in words)
            verdicts.append(n_stop_words >= LEAST_STOP_WORDS * len(words))
    return sum(verdicts) > LEAST_ENGLISH * len(verdicts)


@cache
def _patterns() -> tuple[re.Pattern[str], re.Pattern[str]]:
    r"""Of a token, and of a letter. ``\w`` leaves out combining marks, such as Indic vowels."""
    characters = map(chr, range(sys.maxunicode + 1))
    marks = JOINERS + "".join(c for c in characters if unicodedata.category(c).startswith("M"))
    rest_of_word = rf"(?:[^\W{UNSPACED}]+|(?![\x00-\x7f])[{marks}])*"
    token = re.compile(rf"([{UNSPACED}]+)|([^\W{UNSPACED}]{rest_of_word}|[^\w\s])")
    return token, re.compile(rf".[{marks}]*")
