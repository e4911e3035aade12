"""Small made-up cohorts, as tables with nodes in rows and samples in columns."""

import numpy as np
import pandas as pd


def lineages(n_samples, rng, n_shared=12, n_private=2):
    """Each sample's lineage of ten, and neutral variants: some of each lineage, and some of each sample."""
    lineage = pd.Series(np.arange(n_samples) % 10).rename("s{:03}".format)
    shared = np.repeat(np.eye(10, dtype=bool)[:, lineage], n_shared, axis=0) ^ (
        rng.random((10 * n_shared, n_samples)) < 0.01
    )
    private = rng.random((n_private * n_samples, n_samples)) < 2 / n_samples
    return lineage, pd.DataFrame(np.vstack([shared, private]), columns=lineage.index).rename("neutral{}".format)


def kinship_of(lineage):
    return pd.DataFrame((lineage.to_numpy() == lineage.to_numpy()[:, None]) * 1.0, lineage.index, lineage.index)


def vcf_text(presence):
    """The rows lie 10 bases apart, in their order."""
    head = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    rows = [
        ["chr", str(10 * number), name, "A", "C", ".", "PASS", ".", "GT", *map(str, calls)]
        for number, (name, calls) in enumerate(zip(presence.index, presence.to_numpy(int), strict=True), 1)
    ]
    return "##fileformat=VCFv4.2\n" + "".join("\t".join(row) + "\n" for row in [[*head, *presence.columns], *rows])
