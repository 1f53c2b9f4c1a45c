"""The figures printed in Cepeda, Gómez and Han (arXiv 2402.01797), as (mean, deviation)."""

SIZES, FEATURES, SIGMAS = (100, 200, 500, 1000), (3, 5, 10, 30), (0.2, 0.5, 1.0)
OUTLIERS, TAUS = ("none", "clustered", "spread"), (0.0, 0.1, 0.2, 0.3)

# Test error in percent, by sigma and method, for the outliers none, clustered and spread.
TABLE_1 = {
    (0.2, "hinge"): [(0.8, 0.2), (3.9, 10.9), (0.9, 0.5)],
    (0.2, "conic"): [(1.0, 0.5), (1.2, 1.2), (1.0, 0.6)],
    (0.2, "bayes"): [(0.6, 0.0)] * 3,
    (0.5, "hinge"): [(16.8, 1.3), (21.7, 8.7), (18.2, 2.3)],
    (0.5, "conic"): [(17.0, 1.3), (18.3, 3.5), (17.5, 1.8)],
    (0.5, "bayes"): [(15.9, 0.1)] * 3,
    (1.0, "hinge"): [(32.5, 1.9), (36.5, 5.6), (34.4, 3.0)],
    (1.0, "conic"): [(32.6, 1.9), (34.1, 3.4), (32.9, 2.1)],
    (1.0, "bayes"): [(30.9, 0.1)] * 3,
}
# Seconds for 100 solves, by n and method, for p = 3, 5, 10 and 30.
TABLE_2 = {
    (100, "hinge"): [(0.2, 0.0), (0.2, 0.0), (0.2, 0.0), (0.3, 0.0)],
    (100, "conic"): [(2.8, 0.3), (2.9, 0.4), (5.2, 1.4), (41.2, 4.7)],
    (200, "hinge"): [(0.5, 0.1), (0.5, 0.1), (1.9, 0.2), (2.2, 2.0)],
    (200, "conic"): [(3.5, 0.5), (3.7, 0.5), (8.7, 2.6), (94.1, 42.7)],
    (500, "hinge"): [(6.2, 1.4), (6.2, 1.5), (5.8, 0.8), (11.3, 2.0)],
    (500, "conic"): [(14.7, 4.7), (14.5, 4.7), (20.6, 4.9), (152.8, 25.8)],
    (1000, "hinge"): [(0.6, 0.1), (0.7, 0.1), (1.1, 0.1), (2.0, 0.4)],
    (1000, "conic"): [(18.5, 2.3), (20.5, 2.6), (25.2, 9.3), (167.2, 62.5)],
}
# Test error, by data set and method, for tau = 0, 0.1, 0.2 and 0.3.
TABLE_3 = {
    ("Breast cancer", "hinge"): [(16.9, 4.4), (18.3, 4.6), (17.9, 5.0), (19.4, 7.7)],
    ("Breast cancer", "conic"): [(16.8, 4.2), (17.6, 4.5), (17.5, 4.4), (18.8, 5.5)],
    ("German credit", "hinge"): [(25.0, 1.9), (25.8, 2.3), (27.5, 2.0), (29.4, 2.4)],
    ("German credit", "conic"): [(29.6, 2.1), (29.4, 2.3), (29.7, 2.2), (29.5, 1.9)],
    ("Immunotherapy", "hinge"): [(20.5, 8.0), (24.1, 9.1), (28.6, 10.4), (34.6, 11.9)],
    ("Immunotherapy", "conic"): [(20.7, 6.3), (20.7, 6.3), (21.1, 6.0), (27.0, 16.6)],
    ("Ionosphere", "hinge"): [(16.0, 3.3), (19.2, 4.4), (20.9, 5.0), (24.0, 6.9)],
    ("Ionosphere", "conic"): [(15.8, 3.1), (18.0, 3.6), (20.5, 4.8), (24.1, 6.4)],
    ("Sonar", "hinge"): [(25.4, 7.3), (30.0, 7.6), (32.7, 7.5), (42.3, 10.7)],
    ("Sonar", "conic"): [(30.1, 6.4), (31.9, 6.1), (37.3, 9.5), (45.6, 6.8)],
}
# Table 3's seconds for 100 solves.
TABLE_3_SECONDS = {
    ("Breast cancer", "hinge"): [(0.1, 0.0)], ("Breast cancer", "conic"): [(45.4, 4.1)],
    ("German credit", "hinge"): [(3.1, 0.3)], ("German credit", "conic"): [(72.0, 6.2)],
    ("Immunotherapy", "hinge"): [(0.1, 0.0)], ("Immunotherapy", "conic"): [(2.5, 0.1)],
    ("Ionosphere", "hinge"): [(0.5, 0.0)], ("Ionosphere", "conic"): [(82.0, 6.0)],
    ("Sonar", "hinge"): [(0.3, 0.0)], ("Sonar", "conic"): [(202.8, 15.1)],
}  # fmt: skip
# Test error on separable data, by method, for tau = 0.1, 0.2 and 0.3.
TABLE_4 = {
    ("hinge",): [(2.7, 2.5), (4.9, 5.4), (7.1, 7.2)],
    ("conic",): [(3.1, 3.1), (4.5, 4.5), (6.4, 6.6)],
}
# Test error with clustered outliers and sigma = 0.2, for n = 100, 200, 500 and 1,000.
FIGURE_2 = {
    (0.1, "hinge"): [(17.0, 9.2), (12.0, 4.6), (0.9, 0.3), (0.7, 0.1)],
    (0.1, "conic"): [(1.9, 2.0), (1.1, 1.3), (0.8, 0.2), (0.8, 0.2)],
}

# Each table's title, its columns, and its rows.
TABLES = {
    "table1": ("Table 1: Gaussian classes, by outliers", OUTLIERS, TABLE_1),
    "figure2": ("Figure 2: clustered outliers, σ = 0.2", SIZES, FIGURE_2),
    "table2": ("Table 2: seconds for 100 solves", FEATURES, TABLE_2),
    "table3": ("Table 3: UCI data with flipped labels", TAUS, TABLE_3),
    "table3_seconds": ("Table 3: seconds for 100 solves", ["seconds"], TABLE_3_SECONDS),
    "table4": ("Table 4: separable data with flipped labels", TAUS[1:], TABLE_4),
    "table4_by_p": ("Table 4, by the number of features", TAUS[1:], {}),
}
