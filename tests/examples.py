"""One small call of each method, with the given names in its answer, for tests that hold for all methods."""

import itertools

import numpy as np
import pandas as pd

import dgm

AWKWARD_NAMES = ["<script>console.error(1)</script>", "=1+1", "$$x$$", "007", "NA", 'é "q"']
PLAIN_NAMES = ["a", "b", "c", "d", "e", "f"]


def significant(names=PLAIN_NAMES, **options):
    samples = [f"s{index}" for index in range(60)]
    presence = pd.DataFrame(np.arange(60) // 5 == np.arange(6)[:, None], index=names, columns=samples)
    phenotype = pd.Series(np.arange(60) < 30, index=samples)
    return dgm.significant_subgraphs(list(itertools.pairwise(names)), presence, phenotype, **options)


EXAMPLES = {"significant": significant}
