"""The publications that a pattern's annotations cite."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.graph import TEXT, positions, text_array
from dgm.dense.annotations.gene_names import GeneSet
from dgm.dense.annotations.inputs import AnnotationProblem
from dgm.io.annotations.evidence import publications_in

#: A row for each annotation that gives a gene a node, and each publication that it cites.
NO_CITATIONS = pa.table({name: text_array([]) for name in ("node", "gene", "term", "publication")})
_NAMES = pa.list_(pa.string())
_SCHEMA = pa.schema(
    {"publication": TEXT, "n_genes": pa.int64(), "n_annotations": pa.int64(), "genes": _NAMES, "terms": _NAMES}
)


def citations(problem: AnnotationProblem, genes: GeneSet, ids: np.ndarray) -> pa.Table:
    corpus = problem.corpus
    hierarchy = problem.known.hierarchy
    tables = [NO_CITATIONS]
    for number, side in enumerate(problem.known.sides):
        if (references := side.annotations.references) is None:
            continue
        owners = positions(side.annotations.genes, corpus.genes.take(genes.rows))
        encoded = pc.dictionary_encode(references.filter(owners >= 0))
        cited = pa.array(list(map(publications_in, encoded.dictionary.to_pylist())), pa.list_(TEXT))
        cited = cited.take(encoded.indices)
        rows = np.flatnonzero(owners >= 0)[pc.list_parent_indices(cited).to_numpy()]
        papers = cited.flatten()
        owners = owners[rows]
        places = side.places[rows]
        for node in ids[corpus.metric.sides[ids] == number].tolist():
            place = corpus.metric.places[node]
            is_source = (
                np.isin(places, hierarchy.descendants(place)) if problem.known.inherits[node] else places == place
            )
            columns = (
                problem.names.take(np.full(is_source.sum(), node)),
                genes.names.take(owners[is_source]),
                hierarchy.terms.take(places[is_source]),
                papers.filter(is_source),
            )
            tables.append(pa.table(list(columns), NO_CITATIONS.column_names))
    return pa.concat_tables(tables)


def publications_of(cited: pa.Table, nodes: Sequence[str], genes: Sequence[str]) -> pa.Table:
    """A row for each publication of a pattern, those of most genes first."""
    is_own = pc.and_(pc.is_in(cited["node"], text_array(nodes)), pc.is_in(cited["gene"], text_array(genes)))
    annotations = defaultdict(set)
    for row in cited.filter(is_own).to_pylist():
        annotations[row["publication"]].add((row["gene"], row["term"]))
    rows = []
    for publication, pairs in annotations.items():
        names, terms = (sorted(set(column)) for column in zip(*pairs, strict=True))
        rows.append((publication, len(names), len(pairs), names, terms))
    rows.sort(key=lambda row: (-row[1], -row[2], row[0]))
    return pa.Table.from_pylist([dict(zip(_SCHEMA.names, row, strict=True)) for row in rows], _SCHEMA)
