"""Prose, as the TF-IDF weights of its words. An embedding can stand beside them."""

from dataclasses import dataclass
from statistics import fmean

import numpy as np
from scipy.sparse import csr_array
from sklearn.feature_extraction.text import TfidfVectorizer

from rsvm_torch.classifier.columns.cells import Cells
from rsvm_torch.classifier.columns.reading import Reading, Values
from rsvm_torch.classifier.columns.words import count_words, tokens
from rsvm_torch.classifier.tables.spelling import TYPOGRAPHY

PROSE_WORDS = 3.0  # a cell has more on average if it is text
PHRASE_WORDS = 1.5  # or more than this, if it is a phrase
FEW_LEVELS = 10
MOST_WORDS = 50_000  # of one column; the commonest are kept


@dataclass(frozen=True, eq=False)
class TextReading(Reading):
    """The ``words``, and the inverse document frequency of each. A new word has no feature.

    A curly quote or a dash counts as the plain one, unless it is among the words itself.
    """

    words: list[str]
    idf: np.ndarray

    kind = "text"

    def read(self, cells: Cells) -> Values:
        notes = []
        words = (word for text in cells.counts for word in tokens(text))
        if len(cells.counts) > FEW_LEVELS and set(self.words).isdisjoint(words):
            notes.append(f"No text in column {cells.column.name!r} has a word from training.")
        return Values(cells.texts, cells.n_missing, notes)

    def features(self, values: list[str]) -> csr_array:
        vectorizer = TfidfVectorizer(analyzer=tokens, sublinear_tf=True, vocabulary=self.words)
        vectorizer.idf_ = self.idf
        known = set(self.words)
        unknown = {sign: plain for sign, plain in TYPOGRAPHY.items() if chr(sign) not in known}
        return csr_array(vectorizer.transform(text.translate(unknown) for text in values))


def is_prose(cells: Cells) -> bool:
    """Phrases are, unless a few of them recur, as the levels of a category do."""
    if cells.mean(count_words) > PROSE_WORDS:
        return True
    are_varied = len(cells.counts) > FEW_LEVELS or cells.distinct_share > 0.5
    return are_varied and fmean(map(count_words, cells.counts)) > PHRASE_WORDS


def fit_text(cells: Cells) -> TextReading:
    """A word that every text has is left out, unless there are no others.

    Its weight hardly varies, so after scaling, a new text without it would lie far from all others.
    """
    texts = (text.translate(TYPOGRAPHY) for text in cells.texts)
    vectorizer = TfidfVectorizer(analyzer=tokens, max_features=MOST_WORDS).fit(texts)
    words = vectorizer.get_feature_names_out()
    idf = vectorizer.idf_
    is_everywhere = idf == 1
    is_kept = ~is_everywhere | is_everywhere.all()
    return TextReading(words[is_kept].tolist(), idf[is_kept])
