"""``cv_results_``: the SVM's validation scores, laid out like those of ``GridSearchCV``."""

import numpy as np
import scipy.stats

from rsvm_torch.linear.search.candidates import SPREADS, Candidate
from rsvm_torch.linear.search.selection import Trials


def listed(trials: Trials, choice: Candidate) -> list[Candidate]:
    """The convex candidates, and the refined ones at the spread of ``choice``, or else the best.

    A point that the search skipped is left out, but an infeasible budget is not.
    """
    validation = trials.validation
    refined = sorted(
        (c for c in trials.validation_score if c.family in SPREADS),
        key=trials.validation_score.__getitem__,
    )
    shown = ("convex", *(c.family for c in [*refined, choice][-2:] if c.family in SPREADS))
    families = [family for family in validation.scope.families if family in (shown[0], shown[-1])]
    route = validation.route
    every = [Candidate(family, i) for family in families for i in range(route.n_points)]
    return [each for each in every if each in trials.validation_score] if route.may_skip else every


def table(trials: Trials, rows: list[Candidate], kappas: np.ndarray) -> dict[str, np.ndarray]:
    """The columns, with an entry for each of the ``rows``."""
    scores = np.array(
        [[fold.validation_score.get(each, np.nan) for each in rows] for fold in trials.folds]
    )
    mean = scores.mean(0)
    points = [each.point for each in rows]
    spread = np.array([SPREADS.get(each.family, np.nan) for each in rows])
    ranked = np.nan_to_num(mean, nan=-np.inf).round(12)
    return {
        "param_kappa": kappas[points],
        "param_lam": trials.lam[points],
        "param_refine": ~np.isnan(spread),
        "param_spread": spread,
        **{f"split{k}_test_score": fold for k, fold in enumerate(scores)},
        "mean_test_score": mean,
        "std_test_score": scores.std(0),
        "rank_test_score": scipy.stats.rankdata(-ranked, "min").astype(int),
        "max_gap": np.max([fold.gap for fold in trials.folds], 0)[points],
    }
