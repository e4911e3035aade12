"""Which genomes are unlike the rest."""

import numpy as np

#: With fewer, there is no telling which is the odd one.
FEWEST_GENOMES = 4
#: An outlier is this many robust standard deviations from the median, and far enough from it to matter.
_DEVIATIONS, _SIZE_SHARE, _PRIVATE_SHARE = 5, 0.2, 0.1


def _excess(values: np.ndarray, least: float) -> np.ndarray:
    """1 for values far above the median, -1 for those far below, and 0 for the rest."""
    distances = values - np.median(values)
    limit = max(least, _DEVIATIONS * 1.4826 * float(np.median(np.abs(distances))))
    return np.asarray(np.sign(distances) * (np.abs(distances) > limit))


def find_outliers(sizes: np.ndarray, private_shares: np.ndarray) -> list[str]:
    """For each genome, what is odd about it, or an empty text."""
    if len(sizes) < FEWEST_GENOMES:
        return [""] * len(sizes)
    size, private = _excess(sizes, _SIZE_SHARE * float(np.median(sizes))), _excess(private_shares, _PRIVATE_SHARE)
    oddities = {"large": size > 0, "small": size < 0, "much private sequence": private > 0}
    return [", ".join(word for word, flags in oddities.items() if flags[genome]) for genome in range(len(sizes))]
