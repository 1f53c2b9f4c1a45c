"""Small sets of texts, pictures and tables, in the words that the tiny models know."""

import numpy as np
import pandas as pd
from tiny_models import noisy_picture


def opinions(n=120):
    """Texts, their labels and the truth. Most texts about a plot are labelled wrongly."""
    rows = np.arange(n)
    words = np.array(["plot", "good", "bad"])[rows % 3]
    texts = [f"{word} " * (3 + k % 5) + "film " * (k // 15) for k, word in enumerate(words)]
    truth = np.where(words == "bad", "disliked", "liked")
    return texts, np.where((words == "plot") & (rows % 7 > 0), "disliked", truth), truth


def colours(n=30):
    names = ["blue", "red"] * (n // 2)
    return [noisy_picture(name, seed) for seed, name in enumerate(names)], np.array(names)


def orders(n=300, seed=0):
    """A table whose class needs its text, a number and a category together."""
    random = np.random.default_rng(seed)
    is_good = random.random(n) < 0.5
    table = pd.DataFrame({"order_id": random.permutation(n) + 1000 * seed})
    table["note"] = [f"the film was {'good' if own else 'bad'} today" for own in is_good]
    table["price"] = random.normal(size=n).round(2)
    table["shop"] = random.choice(["north", "south"], n)
    score = 2.0 * is_good + 2.0 * (table.shop == "north") + 1.5 * table.price - 2
    return table, np.where(score > 0, "keep", "return")


def ring(n, seed=0):
    """Two of its three columns say whether a row lies outside a circle."""
    X = np.random.default_rng(seed).normal(size=(n, 3))
    return X, (X[:, 0] ** 2 + X[:, 1] ** 2 > 1.39).astype(int)
