"""Which genomes are unlike the rest.

The robust standard deviation is 1.4826 times the median absolute deviation (Hampel, 1974, J. Am. Stat. Assoc. 69:383).
"""

import numpy as np

#: With fewer, there is no telling which is the odd one.
FEWEST_GENOMES = 4
#: An outlier is this many robust standard deviations from the median.
_DEVIATIONS = 5
#: It is also far enough from it to matter: by these shares of the median size, and of its own k-mers.
_SIZE_SHARE = 0.2
_PRIVATE_SHARE = 0.1
_EXTRA_SHARE = 0.05


def _excess(values: np.ndarray, least: float) -> np.ndarray:
    """1 for values far above the median, -1 for those far below, and 0 for the rest."""
    distances = values - np.median(values)
    limit = max(least, _DEVIATIONS * 1.4826 * float(np.median(np.abs(distances))))
    return np.asarray(np.sign(distances) * (np.abs(distances) > limit))


def find_outliers(sizes: np.ndarray, private_shares: np.ndarray) -> list[str]:
    """For each genome, what is odd about it, or an empty text.

    Args:
        sizes: (genomes,) In bases.
        private_shares: (genomes,) The share of each one's k-mers that no other has.
    """
    if len(sizes) < FEWEST_GENOMES:
        return [""] * len(sizes)
    size = _excess(sizes, _SIZE_SHARE * float(np.median(sizes)))
    # Foreign contigs make a genome larger too, which a lone lineage's private k-mers do not.
    has_extra = (sizes > (1 + _EXTRA_SHARE) * np.median(sizes)) & (_excess(private_shares, _EXTRA_SHARE) > 0)
    is_private = has_extra | (_excess(private_shares, _PRIVATE_SHARE) > 0)
    oddities = {"large": size > 0, "small": size < 0, "much private sequence": is_private}
    return [", ".join(word for word, flags in oddities.items() if flags[genome]) for genome in range(len(sizes))]
