"""From a searched study to the result: its table, its summary and its files."""

import pyarrow as pa
import pyarrow.compute as pc

from dgm.association.hits.singles import mixed_scores
from dgm.association.inflation import Quantiles
from dgm.core.graph import Graph
from dgm.gwas.annotation.naming import name_loci
from dgm.gwas.findings import study_findings
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.loci import Locus, loci_table
from dgm.gwas.plot_data import point_table, sample_arrays
from dgm.gwas.result import GwasParts
from dgm.gwas.search import Study
from dgm.gwas.statistics import numbered_loci
from dgm.io.export import to_tsv
from dgm.io.graphs.gfa_writer import safe_name
from dgm.runtime.method import Output
from dgm.runtime.run import Run
from dgm.runtime.store import Content, parquet_bytes

FILES = ("loci.parquet", "loci.tsv", "loci.fasta", "locus_nodes.tsv")
_SUBGRAPH_COLUMNS = ["nodes", "size", "trait", "locus", "signal", "genes", "p_value", "log10_p", "effect", "carriers"]
_NODE_COLUMNS = ["trait", "locus", "node", "log10_p", "raises", "in_lead", "contig", "position", "by_neighbours"]


def output(run: Run, problem: GwasProblem, study: Study) -> Output:
    """What a `run` writes of the `study` of a `problem`."""
    names = name_loci(run, problem, study)
    by_trait = [numbered_loci(problem, study, names, trait) for trait in range(len(problem.traits))]
    found = [entry for entries in by_trait for entry in entries]
    loci = [entry.locus for entry in found]

    first_rounds = [rounds[0] for rounds in study.signals.rounds]
    qq_scores = mixed_scores(run, [searched.wanted for searched in first_rounds])
    quantiles = [
        Quantiles.of(searched.test.log_p(scores), scores)
        for searched, scores in zip(first_rounds, qq_scores, strict=True)
    ]
    points = point_table(run.work, problem, study, names, by_trait, qq_scores)
    parts = GwasParts(
        study.inputs.graph,
        points=run.work.write_table("points", points),
        samples=run.work.write_arrays("samples", sample_arrays(problem, study, found)),
        quantiles=quantiles,
        contigs={name: len(sequence) for name, sequence in problem.reference.sequences.items()},
        genes=names.genes,
    )

    table = loci_table(loci)
    files: dict[str, Content] = {
        "loci.parquet": parquet_bytes(table, write_page_checksum=True),
        "loci.tsv": to_tsv(table),
        "locus_nodes.tsv": to_tsv(_node_table(points, problem.genotypes.graph)),
    }
    if fasta := _fasta(loci):
        files["loci.fasta"] = fasta
    findings = study_findings(problem, study, loci, quantiles, run.notes)
    return Output(table.select(_SUBGRAPH_COLUMNS), findings, parts, files)


def _node_table(points: pa.Table, graph: Graph) -> pa.Table:
    """The nodes that anchor a hit, or are in a lead subgraph."""
    members = points.filter((points["hit_log10_p"].to_numpy() < 0) | points["in_lead"].to_numpy())
    columns = {name: members[name] for name in _NODE_COLUMNS}
    columns["node"] = graph.names.take(members["node"])
    columns["position"] = pc.if_else(pc.less(members["position"], 0), None, members["position"])
    return pa.table(columns)


def _fasta(loci: list[Locus]) -> bytes:
    records = []
    for locus in loci:
        if locus.sequence:
            header = " ".join([f"{safe_name(locus.trait)}_locus_{locus.locus}", *map(safe_name, locus.genes)])
            records.append(f">{header}\n{locus.sequence}\n")
    return "".join(records).encode()
