"""The first round of `dgm gwas` for many traits, without the fits and files that follow it.

One round tells whether a trait has any locus. The rest would take most of the time, and changes no locus.
"""

import math
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa

from dgm.association.genotypes.packing import InputParts
from dgm.association.mixed.traits import ALGORITHM
from dgm.core.types import Findings
from dgm.gwas.candidates import find_candidates
from dgm.gwas.grouping import group_hits
from dgm.gwas.inputs import GwasProblem, StudyReader, StudySources
from dgm.gwas.options import GwasOptions
from dgm.gwas.search import search_signals
from dgm.gwas.verdicts import CladeTree
from dgm.runtime.method import Method, Output, RunOptions
from dgm.runtime.result import GraphParts, Result
from dgm.runtime.run import Run
from dgm.runtime.runner import execute

_SCHEMA = pa.schema({"trait": pa.string(), "nodes": pa.list_(pa.string()), "strong": pa.bool_()})


_Found = tuple[InputParts, pa.Table]


def first_loci(
    graph: Path, traits: pd.DataFrame, tree: Path | None = None, candidates: bool = False, **given: object
) -> pd.DataFrame:
    """A row with `trait` and `nodes` for each locus of each column of `traits`, or else for each candidate."""
    options = GwasOptions.of({"trait": list(traits), "max_signals": 1, **given})
    reader = StudyReader(StudySources(traits, None, tree, [], []), options, {}, ALGORITHM)
    method = Method("gwas", partial(_search, candidates), _output, Result)
    return execute(method, partial(reader.read_problem, graph, None, None), RunOptions()).to_pandas()


def _search(wants_candidates: bool, run: Run, problem: GwasProblem) -> _Found:
    inputs, packed, signals = search_signals(run, problem)
    graph = problem.genotypes.graph
    strong_log10_p = -math.inf
    if wants_candidates:
        found = find_candidates(run, problem, signals, CladeTree.of(run, signals.rounds[0][0].fitting.kinship))
        groups = found.groups
        strong_log10_p = 2 * math.log10(found.threshold)
    else:
        groups = [group_hits(run, rounds, graph, packed) for rounds in signals.rounds]
    rows = [
        {
            "trait": trait.name,
            "nodes": graph.names.take(group.lead.nodes).to_pylist(),
            "strong": bool(group.searched.test.log10_p(group.lead.hits.scores)[0] <= strong_log10_p),
        }
        for trait, of_trait in zip(problem.traits, groups, strict=True)
        for group in of_trait
    ]
    return inputs, pa.Table.from_pylist(rows, _SCHEMA)


def _output(_run: Run, _problem: GwasProblem, found: _Found) -> Output:
    inputs, table = found
    return Output(table, Findings(complete=True, message=""), GraphParts(inputs.graph))
