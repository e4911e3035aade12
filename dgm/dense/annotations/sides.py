"""From the annotation files of the two sides to the corpus."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.graph import positions, sorted_names, text_array
from dgm.core.notes import Notes
from dgm.core.types import TableLike
from dgm.dense.algorithms.metric import Metric
from dgm.dense.annotations.corpus import SIDES, WEIGHT_STEPS, Corpus, Hierarchy
from dgm.dense.annotations.gene_names import GeneNames, NameSources, joined, unmatched_genes
from dgm.dense.annotations.options import ANY_NAMESPACE, AnnotationOptions
from dgm.io.annotations.choices import refuse_unused
from dgm.io.annotations.evidence import CODE_OF_ECO
from dgm.io.annotations.read import read_annotations
from dgm.io.annotations.records import Annotations
from dgm.io.tables.names import likely_cause

#: Annotating a gene with one of these says that nothing is known.
GO_ROOTS = ("GO:0008150", "GO:0003674", "GO:0005575")


@dataclass(frozen=True)
class UsableRows:
    """A side's annotations that count, and the place of each one's term."""

    annotations: Annotations
    places: np.ndarray
    #: The same with those of other namespaces, which still tell what a gene is like.
    all_genes: pa.Array
    all_places: np.ndarray


@dataclass(frozen=True)
class AnnotatedGenes:
    """All that the ontologies, annotations and synonyms say, whatever the gene list."""

    hierarchy: Hierarchy
    corpus: Corpus
    names: GeneNames
    sides: Sequence[UsableRows]
    #: The corpus's genes × all live terms, as they are annotated directly.
    all_terms: sparse.csr_array
    #: By node: whether it has the genes of the terms below it.
    inherits: np.ndarray


def read_sides(
    sources: Sequence[TableLike],
    hierarchy: Hierarchy,
    synonyms: Sequence[TableLike],
    options: AnnotationOptions,
    notes: Notes,
) -> AnnotatedGenes:
    sides = [
        read_annotations(source, side, notes, hierarchy.ontology) for source, side in zip(sources, SIDES, strict=True)
    ]
    refuse_unused(notes, SIDES)
    if (options.evidence or options.exclude_evidence) and all(side.evidence is None for side in sides):
        raise InputError("Neither annotation file has evidence codes to filter by. They need a column called evidence.")
    name_sources = NameSources.read(synonyms, notes)
    sides = joined(sides, name_sources, notes)
    excluded = [hierarchy.place(term, "--exclude") for term in options.exclude]
    kept = [
        _usable(side, name, hierarchy, namespace, excluded, options, notes)
        for side, name, namespace in zip(sides, SIDES, options.namespaces, strict=True)
    ]
    genes = _genes_on_both_sides([side.annotations for side in kept], notes)
    blocks = []
    places = []
    weights = []
    inherits = []
    for side in kept:
        block = _matrix(side.annotations.genes, side.places, genes, hierarchy)
        block, gains = _passed_up(block, hierarchy, excluded, options.propagate)
        blocks.append(block)
        places.append(np.unique(block.indices).astype(np.int64))
        inherits.append(gains[places[-1]])
        if options.information_content:
            everyone = _matrix(side.annotations.genes, side.places, sorted_names(side.annotations.genes), hierarchy)
            weights.append(_term_weights(everyone, places[-1], hierarchy))
        else:
            weights.append(np.ones(len(places[-1]), np.int64))
    annotated = sparse.hstack(
        [block[:, used] for block, used in zip(blocks, places, strict=True)], format="csr", dtype=np.int32
    )
    metric = Metric(hierarchy.graph, np.concatenate(places), np.repeat([0, 1], list(map(len, places))))
    is_one_file = len(np.intersect1d(places[0], places[1])) > 0 and _are_same(*sides)
    ranks = _ranks(metric.places, hierarchy, options, notes) if is_one_file else None
    left, right = (_matrix(side.all_genes, side.all_places, genes, hierarchy) for side in kept)
    corpus = Corpus(genes, annotated, metric, np.concatenate(weights), ranks)
    names = GeneNames(genes, sides, name_sources)
    return AnnotatedGenes(hierarchy, corpus, names, kept, left + right, np.concatenate(inherits))


def _genes_on_both_sides(sides: Sequence[Annotations], notes: Notes) -> pa.Array:
    left, right = (sorted_names(side.genes) for side in sides)
    genes = left.filter(positions(left, right) >= 0)
    if not len(genes):
        raise unmatched_genes((sides[0].label, left.to_pylist()), (sides[1].label, right.to_pylist()))
    lone = len(left) + len(right) - 2 * len(genes)
    notes.drop(
        "genes_on_one_side",
        lone,
        f"{counted(len(genes), 'gene')} have terms on both sides; left out {lone:,} that have them on one only.",
    )
    return genes


def _matrix(genes: pa.Array, places: np.ndarray, among: pa.Array, hierarchy: Hierarchy) -> sparse.csr_array:
    """The genes `among` × all live terms."""
    rows = positions(genes, among)
    cells = rows[rows >= 0], places[rows >= 0]
    return sparse.csr_array((np.ones(len(cells[0]), bool), cells), (len(among), len(hierarchy.terms)))


def _passed_up(
    direct: sparse.csr_array, hierarchy: Hierarchy, excluded: list[int], share: float
) -> tuple[sparse.csr_array, np.ndarray]:
    """A term gains the genes of the terms below it, if it then has at most this share of all genes. And which do."""
    if not share:
        return direct, np.zeros(direct.shape[1], bool)
    inherited = hierarchy.inherited(direct)
    links = hierarchy.children.tocoo()
    direct_counts, counts = (np.bincount(matrix.indices, minlength=direct.shape[1]) for matrix in (direct, inherited))
    gains = (counts <= share * direct.shape[0]) & (positions(hierarchy.terms, text_array(GO_ROOTS)) < 0)
    gains[excluded] = False
    # A chain of parents that only repeat one child would count the same genes several times.
    gains[links.row[(counts[links.row] == counts[links.col]) & (direct_counts[links.row] == 0)]] = False
    inherited.data = gains[inherited.indices]
    inherited.eliminate_zeros()
    return (direct + inherited).sorted_indices(), gains


def _are_same(left: Annotations, right: Annotations) -> bool:
    """By content, so that a copy or a table in memory counts too."""
    first, second = (
        sorted_names(pc.binary_join_element_wise(side.genes, side.terms, text_array("\t")[0])) for side in (left, right)
    )
    return bool(first.equals(second))


def _ranks(places: np.ndarray, hierarchy: Hierarchy, options: AnnotationOptions, notes: Notes) -> np.ndarray:
    spaces = [hierarchy.ontology.terms[term].namespace for term in hierarchy.terms.take(places).to_pylist()]
    names, ranks = np.unique(spaces, return_inverse=True)
    notes.warn(
        "Both sides have the same annotations, so no term is paired with itself. "
        + (
            f"Choose a namespace for each side with --namespaces, from {examples(names, 10)}."
            if len(names) > 1
            else "Related terms are still paired: --namespaces, or a second file, keeps the sides apart."
        )
    )
    # A namespace or an included term may ask for a pair the other way round.
    has_mirror_images = set(options.namespaces) == {ANY_NAMESPACE} and not options.include
    return np.asarray(ranks if has_mirror_images else np.zeros_like(ranks))


def _usable(
    side: Annotations,
    name: str,
    hierarchy: Hierarchy,
    namespace: str,
    excluded: list[int],
    options: AnnotationOptions,
    notes: Notes,
) -> UsableRows:
    """The annotations that count. The others are counted by their reason."""
    ontology = hierarchy.ontology
    encoded = pc.dictionary_encode(side.terms)
    written = encoded.dictionary.to_pylist()
    if not any(term in ontology for term in written):
        raise InputError(
            f"{side.label}: its terms ({examples(written)}) match no ontology given, whose terms look like "
            f"{examples(ontology.terms)}.{likely_cause(written, list(ontology.terms))} Add the right one "
            "with --ontology."
        )
    live = [ontology.resolve(term) for term in written]
    spaces = Counter(ontology.terms[term].namespace for term in live if term)
    if namespace != ANY_NAMESPACE and namespace not in spaces:
        raise InputError(
            f"{side.label} has no term in the namespace {quote(namespace)}. Its namespaces are {examples(spaces, 10)}."
        )
    places = positions(text_array(term or "" for term in live), hierarchy.terms)
    codes = encoded.indices.to_numpy()
    kept = np.ones(len(side.terms), bool)
    is_foreign = [
        term is not None and namespace not in (ANY_NAMESPACE, ontology.terms[term].namespace) for term in live
    ]
    is_root = [term in GO_ROOTS for term in live]
    reasons = [
        ("unknown_terms", "to terms that the ontology lacks", [term not in ontology for term in written]),
        ("obsolete_terms", "to obsolete terms", places < 0),
        ("root_terms", "to the roots of GO", is_root),
        ("other_namespaces", "", is_foreign),
        ("excluded_terms", "", np.isin(places, excluded)),
    ]
    for key, phrase, is_dropped in reasons:
        dropped = kept & np.asarray(is_dropped)[codes]
        kept &= ~dropped
        if phrase:
            shown = examples(written[code] for code in np.unique(codes[dropped]))
            notes.drop(
                f"{name}_{key}",
                dropped.sum(),
                f"{side.label}: dropped {counted(int(dropped.sum()), 'annotation')} {phrase}: {shown}.",
            )
        elif dropped.any():
            notes.dropped[f"{name}_{key}"] = int(dropped.sum())
    is_telling = ((places >= 0) & ~np.isin(places, excluded) & ~np.array(is_root))[codes]
    if side.evidence is not None and (options.evidence or options.exclude_evidence):
        unwanted = _has_unwanted_evidence(side.evidence, side.label, options, notes)
        notes.dropped[f"{name}_evidence"] = int((kept & unwanted).sum())
        kept &= ~unwanted
        is_telling &= ~unwanted
    elif options.evidence or options.exclude_evidence:
        notes.warn(f"{side.label} has no evidence codes, so all of its annotations count.")
    if not kept.any():
        raise InputError(
            f"{side.label}: no annotation is left after dropping obsolete, root and excluded terms and evidence codes."
        )
    return UsableRows(side.select(kept), places[codes][kept], side.genes.filter(is_telling), places[codes][is_telling])


def _has_unwanted_evidence(evidence: pa.Array, label: str, options: AnnotationOptions, notes: Notes) -> np.ndarray:
    """An ECO term, as GPAD has them, also answers to its code in GO."""
    encoded = pc.dictionary_encode(pc.ascii_upper(evidence))
    written = encoded.dictionary.to_pylist()
    wanted = set(options.evidence)
    unwanted = set(options.exclude_evidence)
    if unknown := sorted(code for code in set(written) - {*CODE_OF_ECO, *wanted, *unwanted} if code.startswith("ECO:")):
        notes.warn(
            f"{label}: no evidence code of GO is known for {examples(unknown, 10)}. To filter by such a term, name it."
        )
    spellings = ({code, CODE_OF_ECO.get(code, code)} for code in written)
    verdicts = [bool(names & unwanted) or bool(wanted and not names & wanted) for names in spellings]
    return np.asarray(np.array(verdicts, bool)[encoded.indices.to_numpy()])


def _term_weights(annotated: sparse.csr_array, places: np.ndarray, hierarchy: Hierarchy) -> np.ndarray:
    """A general term costs more: its weight is the greatest information content over its own.

    A term's information content is -log2 of the share of genes that have it or a term below it.
    """
    closure = hierarchy.inherited(annotated)
    counts = np.bincount(closure.indices, minlength=annotated.shape[1])[places]
    n_genes = annotated.shape[0]
    # One gene more in the total keeps a term that all genes have from an infinite weight.
    return np.asarray(np.rint(WEIGHT_STEPS * np.log(n_genes + 1) / np.log((n_genes + 1) / counts)).astype(np.int64))
