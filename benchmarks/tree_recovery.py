"""The paper's study of tree recovery, with our figures beside its own: python tree_recovery.py"""

import numpy as np
from common import show

import pymc_mpmrf as mp

REPEATS, SIZES = 1000, (50, 100, 200, 350, 500, 1000)
TREES = {
    2.0: [(1, 2), (2, 3)],
    3.0: [(1, 2), (1, 3), (3, 4), (3, 5)],
    4.0: [(1, 2), (2, 3), (3, 4), (3, 5), (3, 6), (3, 7), (5, 8), (8, 10), (6, 9)],
}
# The mean Hamming distance and the chance of exact recovery at each size, from the supplement.
PUBLISHED = {
    ("mutual_information", 3): (
        [0.262, 0.2, 0.088, 0.027, 0.0055, 0],
        [0.476, 0.601, 0.824, 0.946, 0.989, 1],
    ),
    ("mutual_information", 5): (
        [0.524, 0.436, 0.274, 0.12, 0.0448, 0.00025],
        [0.023, 0.071, 0.243, 0.596, 0.826, 0.999],
    ),
    ("mutual_information", 10): (
        [0.734, 0.657, 0.494, 0.276, 0.141, 0.00533],
        [0, 0, 0.001, 0.046, 0.215, 0.953],
    ),
    ("correlation", 3): ([0.089, 0.0398, 0.005, 0, 0, 0], [0.809, 0.919, 0.99, 1, 1, 1]),
    ("correlation", 5): ([0.194, 0.0802, 0.0152, 0.001, 0, 0], [0.381, 0.709, 0.939, 0.996, 1, 1]),
    ("correlation", 10): (
        [0.299, 0.134, 0.0226, 0.00133, 0, 0],
        [0.023, 0.253, 0.816, 0.988, 1, 1],
    ),
}


def main():
    rng = np.random.default_rng(0)
    for criterion in ("correlation", "mutual_information"):
        rows = []
        for rate, edges in TREES.items():
            tree = mp.Tree(edges)
            law, width = mp.CountLaw(tree, rate, 0.3), len(tree.vertices)
            for size, distance, recovery in zip(SIZES, *PUBLISHED[criterion, width], strict=True):
                samples = (law.simulate(size, random_seed=rng).to_pandas() for _ in range(REPEATS))
                found = np.array(
                    [tree.hamming(mp.Tree.from_counts(s, criterion=criterion)) for s in samples]
                )
                rows.append(
                    {
                        "vertices": width,
                        "periods": size,
                        "distance": found.mean(),
                        "paper's distance": distance,
                    }
                    | {"recovery": (found == 0).mean(), "paper's recovery": recovery}
                )
        show(f"By {criterion}, from {REPEATS} simulated data sets each", rows)


if __name__ == "__main__":
    main()
