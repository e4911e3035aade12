"""The folder's files, the table of samples, and the summary."""

from functools import partial

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted, examples, quote, sentences
from dgm.core.notes import Notes
from dgm.io.genomes.pangenome import MANIFEST, PANGENOME_FORMAT_VERSION, Manifest, Piece
from dgm.pangenome.algorithms.outliers import find_outliers
from dgm.pangenome.gfa import GFA, to_gfa
from dgm.pangenome.inputs import AssemblyProblem, VariantProblem
from dgm.pangenome.search import Built
from dgm.pangenome.summary import PangenomeFindings
from dgm.runtime.folder import Deferred
from dgm.runtime.method import Output
from dgm.runtime.run import Run
from dgm.runtime.store import strict_json

_NAMED_OUTLIERS = 5


def output(run: Run, problem: AssemblyProblem | VariantProblem, built: Built) -> Output:
    """What a `run` publishes, once the pangenome of a `problem` is `built`."""
    table = run.work.read_table(built.samples)
    files: dict[str, Deferred] = {}
    pieces: dict[str, list[Piece]] = {"nodes": [], "edges": [], "links": []}
    for kind, parts in zip(pieces, (built.nodes, built.wiring.edges, built.wiring.links), strict=True):
        for number, part in enumerate(parts):
            name = f"{kind}/part-{number:05}.parquet"
            checksum = part.part.removesuffix(".parquet")[-8:]
            files[name] = partial(run.work.get_part, part.part)
            pieces[kind].append(Piece(name, part.rows, int(checksum, 16)))
    files[MANIFEST] = strict_json(Manifest(PANGENOME_FORMAT_VERSION, table["sample"].to_pylist(), **pieces))
    if problem.options.gfa:
        files[GFA] = partial(to_gfa, run.work, built)
    n_nodes, n_edges, n_links = (sum(piece.rows for piece in of_kind) for of_kind in pieces.values())
    size = f"The pangenome of {counted(len(table), 'sample')} has {counted(n_nodes, 'node')} and"
    findings = PangenomeFindings(
        complete=True,
        message=f"{size} {counted(n_edges, 'edge')}.",
        n_samples=len(table),
        n_nodes=n_nodes,
        n_edges=n_edges,
        outliers=[],
    )
    if built.glued and built.n_kmers:
        table = _with_outliers(table, problem.options.k, run.notes)
        outliers = [row["sample"] for row in table.to_pylist() if row["outlier"]]
        findings["n_kmers"] = built.n_kmers
        findings["n_bases"] = built.glued.n_bases
        findings["n_links"] = n_links
        findings["n_circular"] = built.glued.n_rings
        findings["outliers"] = outliers
        findings["message"] = sentences(
            f"{size} {counted(n_edges, 'edge')}, from {counted(built.n_kmers, f'distinct {problem.options.k}-mer')}.",
            f"{counted(len(outliers), 'genome is', 'genomes are')} unlike the rest." if outliers else None,
        )
    return Output(table, findings, {}, files)


def _with_outliers(table: pa.Table, k: int, notes: Notes) -> pa.Table:
    """The table of samples with each one's share of private k-mers, and what is odd about it."""
    samples = table["sample"].to_pylist()
    bases, kmers, private = (table[name].to_numpy() for name in ("bases", "kmers", "private_kmers"))
    shares = private / np.maximum(kmers, 1)
    oddities = find_outliers(bases, shares)
    if odd := sorted(np.flatnonzero([bool(oddity) for oddity in oddities]), key=lambda row: -shares[row]):
        named = [
            f"{quote(samples[row])} ({oddities[row]}: {bases[row]:,} bases, {shares[row]:.1%} private)"
            for row in odd[:_NAMED_OUTLIERS]
        ]
        notes.warn(
            f"{counted(len(odd), 'genome is an outlier', 'genomes are outliers')}: {', '.join(named)}"
            f"{' and more' if len(odd) > len(named) else ''}. The median genome has {np.median(bases):,.0f} bases, and "
            f"{np.median(shares):.1%} of its k-mers are in no other. The usual causes are contamination, another "
            "species, a lone lineage and a failed assembly. Outliers stay in the graph: see samples.tsv."
        )
    if len(samples) == 1:
        notes.warn("There is only one sample: a file is one genome, however many sequences it has.")
    if bare := [sample for sample, count in zip(samples, kmers, strict=True) if not count]:
        notes.warn(f"{counted(len(bare), 'sample')} with no {k} bases in a row will carry no node: {examples(bare)}.")
    return table.append_column("private_share", pa.array(shares)).append_column("outlier", pa.array(oddities))
