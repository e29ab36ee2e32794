"""The figures that Wang et al. publish (arXiv 2302.02168), at uncertainty degrees of 1, 3 and 5 %."""

DEGREES = (1, 3, 5)

# Tables I and III, by case
MEAN_CPU_S = {
    1: (1933, 2068, 1966),
    2: (116.3, 127.6, 149.5),
    3: (61.01, 60.75, 83.21),
    4: (11.6, 12.3, 10.9),
    5: (265.2, 259.3, 272.9),
    6: (277.3, 285.8, 301.3),
}

# Tables II and III: by how much Case 3's ARMS is below that of another case
REDUCTION_PERCENT = {
    (2, "cdf"): (13.3, 16.6, 18.7),
    (2, "pdf"): (10.5, 10.6, 10.3),
    (4, "cdf"): (76.8, 80.3, 81.1),
    (4, "pdf"): (50.1, 42.5, 41.9),
    (5, "pdf"): (37.6, 41.5, 39.1),
    (6, "cdf"): (45.7, 51.6, 56.2),
}


def time_ratio(slower: int, faster: int) -> float:
    return sum(MEAN_CPU_S[slower]) / sum(MEAN_CPU_S[faster])
