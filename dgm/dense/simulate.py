"""Simulated ontologies and annotations with a planted pattern."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass
class SimulatedAnnotations:
    left: Path
    right: Path
    ontology: Path
    genes: Path
    #: The planted terms: a parent and its children on each side, so they are within distance 2.
    terms: set[str]
    #: The (gene, term) annotations that were taken out of the pattern.
    hidden: set[tuple[str, str]]


def write_annotations(folder: Path, n_genes: int = 400, n_terms: int = 300, seed: int = 0) -> SimulatedAnnotations:
    """Two ontologies that are not trees, random annotations, and 15 genes that share 4 + 4 close terms.

    The gene list has those genes and as many others.
    """
    rng = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    genes = [f"gene{index:04}" for index in range(n_genes)]
    found = SimulatedAnnotations(
        folder / "process.tsv", folder / "anatomy.tsv", folder / "ontology.obo", folder / "genes.txt", set(), set()
    )
    stanzas = ["format-version: 1.4\n"]
    for path, prefix in ((found.left, "PROC"), (found.right, "ANAT")):
        terms = [f"{prefix}:{index:04}" for index in range(n_terms)]
        for index, term in enumerate(terms):
            links = f"is_a: {terms[(index - 1) // 3]}\n" if index else ""
            links += (
                f"relationship: part_of {terms[rng.integers(index // 2)]}\n" if index > 3 and rng.random() < 0.2 else ""
            )
            stanzas.append(f"[Term]\nid: {term}\nname: {path.stem} {index}\nnamespace: {path.stem}\n{links}")
        parent = int(rng.integers(n_terms // 9, n_terms // 3 - 1))
        planted = [terms[index] for index in (parent, *range(3 * parent + 1, 3 * parent + 4))]
        rows = {(gene, terms[index]) for gene in genes for index in rng.integers(n_terms, size=4)}
        rows |= {(gene, term) for gene in genes[:15] for term in planted}
        hidden = {(genes[rng.integers(15)], term) for term in planted[1:3]}
        path.write_text("gene\tterm\n" + "".join(f"{gene}\t{term}\n" for gene, term in sorted(rows - hidden)))
        found.terms |= set(planted)
        found.hidden |= hidden
    found.ontology.write_text("\n".join(stanzas))
    found.genes.write_text("\n".join(genes[:30]) + "\n")
    return found
