"""Cut text into words, in any script."""

import re
import sys
import unicodedata
from functools import cache
from itertools import pairwise

# Thai, Lao, Burmese, Khmer, Japanese and Chinese put no spaces between words.
UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
JOINERS = "\u200c\u200d"  # these stand within Persian and Indic words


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


@cache
def _patterns() -> tuple[re.Pattern[str], re.Pattern[str]]:
    r"""Of a token, and of a letter. ``\w`` leaves out combining marks, such as Indic vowels."""
    characters = map(chr, range(sys.maxunicode + 1))
    marks = JOINERS + "".join(c for c in characters if unicodedata.category(c).startswith("M"))
    rest_of_word = rf"(?:[^\W{UNSPACED}]+|(?![\x00-\x7f])[{marks}])*"
    token = re.compile(rf"([{UNSPACED}]+)|([^\W{UNSPACED}]{rest_of_word}|[^\w\s])")
    return token, re.compile(rf".[{marks}]*")
