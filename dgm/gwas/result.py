"""The result of `gwas`."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import pyarrow as pa

from dgm.association.inflation import Quantiles
from dgm.core.errors import DgmError
from dgm.core.native.bits import unpack
from dgm.gwas.loci import ASSOCIATION_SCHEMA, Candidate, loci_of
from dgm.gwas.summary import GwasSummary
from dgm.io.genomes.features import Gene
from dgm.runtime.result import GraphParts, Result, lazy_frame, to_frame

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd

    from dgm.report.page import Page

_CANDIDATES = "candidates.parquet"
_SIGNALS = "signals.parquet"


@dataclass(frozen=True)
class GwasParts(GraphParts):
    #: The parts that `plot_data` describes.
    points: str
    samples: str
    quantiles: list[Quantiles]
    #: The reference's sequences with their lengths, and its genes near the loci.
    contigs: dict[str, int]
    genes: list[Gene]
    is_tree_given: bool = False


class GwasResult(Result):
    """Loci, by trait and signal. The rows of `to_pandas()` are their lead subgraphs, and `loci()` has the rest."""

    summary: GwasSummary

    def loci(self) -> "pd.DataFrame":
        """One row a locus, as in loci.tsv: its genes, place, p-value, effect and carriers."""
        return to_frame(self._read_parquet("loci.parquet"))

    def candidates(self) -> "pd.DataFrame":
        """One row a candidate, as in candidates.tsv: single nodes that the kinship may hide. No error is controlled."""
        self._require(_CANDIDATES)
        return to_frame(self._read_parquet(_CANDIDATES))

    def associations(self) -> "dd.DataFrame":
        """Every single node's test for each trait, as a lazy Dask dataframe with the columns of associations/."""
        return lazy_frame(partial(_read_associations, self), self._require("associations/"), ASSOCIATION_SCHEMA)

    def _require(self, start: str) -> list[str]:
        """The result's files whose names `start` so."""
        if not (names := [name for name in self.summary["files"] if name.startswith(start)]):
            raise DgmError(
                f"This result of dgm {self.summary['dgm_version']} has no {start}. Run it again to add that."
            )
        return names

    def carriers(self) -> "pd.DataFrame":
        """One row a sample and one column a (trait, locus): whether the sample carries that locus's lead."""
        import pandas as pd

        arrays = self._work.read_arrays(self._read_parts(GwasParts).samples)
        columns = pd.MultiIndex.from_frame(self._table.select(["trait", "locus"]).to_pandas())
        samples = pd.Index(arrays["names"].to_pylist(), name="sample")
        return pd.DataFrame(unpack(arrays["carriers"], len(samples)).T, samples, columns)

    def _page(self) -> "Page":
        from dgm.gwas.page import gwas_page
        from dgm.gwas.plots import PlotData

        parts = self._read_parts(GwasParts)
        points = self._work.read_table(parts.points)
        samples = self._work.read_arrays(parts.samples)
        unit = self.summary.get("unit", "variant")
        data = PlotData(self._graph, points, samples, parts.contigs, parts.genes, unit, parts.is_tree_given)
        rows = self._read_parquet(_CANDIDATES).to_pylist() if _CANDIDATES in self.summary["files"] else []
        candidates = [Candidate(**row) for row in rows]
        loci = loci_of(self._read_parquet("loci.parquet"))
        if _SIGNALS in self.summary["files"]:
            loci += [lead for lead in loci_of(self._read_parquet(_SIGNALS)) if lead.is_later_lead]
        return gwas_page(self.summary, loci, candidates, parts.quantiles, data)


def _read_associations(result: GwasResult, name: str) -> pa.Table:
    return result._read_parquet(name)
