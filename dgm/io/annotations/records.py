"""Annotations as they are read, whatever their format."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.graph import TEXT, text_array


@dataclass
class Annotations:
    """One row for each annotation that is not negated."""

    label: str
    genes: pa.Array
    terms: pa.Array
    evidence: pa.Array | None = None
    #: GAF, and GPI for GPAD, give each gene a symbol beside its identifier.
    symbols: pa.Array | None = None
    #: The gene's other names, and the annotation's sources, each joined by "|".
    aliases: pa.Array | None = None
    references: pa.Array | None = None

    def select(self, kept: np.ndarray) -> "Annotations":
        columns = {name: column.filter(kept) for name, column in vars(self).items() if isinstance(column, pa.Array)}
        return replace(self, **columns)

    def by_gene(self, value: Callable[[str], str]) -> pa.Array:
        """A column with a value for each row's gene."""
        encoded = pc.dictionary_encode(self.genes)
        return text_array(map(value, encoded.dictionary.to_pylist())).take(encoded.indices)

    def with_aliases(self, more: pa.Array) -> "Annotations":
        if self.aliases is not None:
            more = pc.binary_join_element_wise(more, self.aliases, pa.scalar("|", TEXT))
        return replace(self, aliases=more)

    def renamed(self, genes: pa.Array) -> "Annotations":
        """With other identifiers. The present ones become aliases."""
        return replace(self.with_aliases(self.genes), genes=genes)

    def names(self, column: pa.Array | None) -> list[tuple[str, str]]:
        """The distinct (gene, name) pairs of `symbols` or `aliases`, sorted."""
        if column is None:
            return []
        distinct = pa.table({"gene": self.genes, "cell": column}).group_by(["gene", "cell"]).aggregate([])
        rows = zip(distinct["gene"].to_pylist(), distinct["cell"].to_pylist(), strict=True)
        return sorted({(gene, name) for gene, cell in rows for part in cell.split("|") if (name := part.strip())})
