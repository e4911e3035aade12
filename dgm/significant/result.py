"""The result of `significant_subgraphs`."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from dgm.runtime.result import Result, to_frame
from dgm.significant.algorithms.overlap import Overlaps
from dgm.significant.algorithms.scores import carriers_among, log_p_values, scores_of
from dgm.significant.collect import Hits, read_hits
from dgm.significant.packed import Problem, load_problem
from dgm.significant.tables import Describer

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from dgm.report.page import Page

_NODES_PER_BATCH = 1_000_000
_EXPORTED_LOCI = 20


class SignificantResult(Result):
    """`to_pandas()` has the best `top` subgraphs. Iterating gives all of them, and `loci()` groups them."""

    def __len__(self) -> int:
        """The number of significant subgraphs; with `maximal`, of maximal ones."""
        return int(self.summary.get("n_maximal", self.summary["n_significant"]))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Every subgraph as a dict with the keys of `to_pandas()`, spelled out lazily. The order is not by p-value."""
        for hits in self._all_hits():
            batches = np.cumsum(hits.sizes) // _NODES_PER_BATCH
            for rows in np.split(np.arange(len(batches)), np.flatnonzero(np.diff(batches)) + 1):
                yield from self._describer.subgraphs(hits.take(rows)).to_pylist()

    def loci(self) -> "pd.DataFrame":
        """One row a locus, best first: its lead subgraph, and the best single node beside it."""
        return to_frame(self._loci)

    def _all_hits(self) -> Iterator[Hits]:
        if "maximal" in self._manifest:
            yield Hits(**self._work.read_arrays(self._manifest["maximal"]))
            return
        overlaps = Overlaps(len(self._problem.blocks.sizes))
        for place, part in enumerate(self._manifest["hits"]):
            yield read_hits(self._work, self._problem, part, place, self._manifest["score"], overlaps)[0]

    @cached_property
    def _loci(self) -> pa.Table:
        return self._read_parquet("loci.parquet")

    @cached_property
    def _problem(self) -> Problem:
        return load_problem(self._work, self._manifest["problem"])

    @cached_property
    def _details(self) -> dict[str, Any]:
        """The samples' and strata's names, and each block's locus."""
        return self._work.read_arrays(self._manifest["details"])

    @cached_property
    def _describer(self) -> Describer:
        return Describer(
            self._problem, self._graph.names, self.summary["parameters"]["conjunction"], self._details["locus_of"]
        )

    def _node_statistics(self, nodes: np.ndarray) -> dict[str, np.ndarray]:
        problem = self._problem
        patterns = problem.blocks.patterns[problem.block_of[nodes]]
        carriers = self._describer.carriers(patterns)
        return {
            "case_frequency": carriers_among(carriers, problem.is_case) / problem.is_case.sum(),
            "control_frequency": carriers_among(carriers, ~problem.is_case) / (~problem.is_case).sum(),
            "node_p_value": np.exp(log_p_values(scores_of(problem.design, patterns), problem.is_fisher)),
        }

    def _network(self, row: dict[str, Any]) -> "nx.Graph":
        nodes = self._graph.find(row["nodes"])
        graph = self._graph.subgraph(nodes).to_networkx()
        for key, values in self._node_statistics(nodes).items():
            for name, value in zip(row["nodes"], values.tolist(), strict=True):
                graph.nodes[name][key] = value
        return graph

    def _exported_rows(self) -> Sequence[int]:
        """The best row of each locus, since the best rows overall are near copies of one another."""
        return sorted(np.unique(self._table["locus"].to_numpy(), return_index=True)[1].tolist())[:_EXPORTED_LOCI]

    def _page(self) -> "Page":
        from dgm.significant.page import make_page

        return make_page(self)
