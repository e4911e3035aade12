"""The result of `gwas`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from dgm.association.inflation import Quantiles
from dgm.core.native.bits import unpack
from dgm.gwas.loci import loci_of
from dgm.gwas.summary import GwasSummary
from dgm.io.genomes.features import Gene
from dgm.runtime.result import GraphParts, Result, to_frame

if TYPE_CHECKING:
    import pandas as pd

    from dgm.report.page import Page


@dataclass(frozen=True)
class GwasParts(GraphParts):
    #: The parts that `plot_data` describes.
    points: str
    samples: str
    quantiles: list[Quantiles]
    #: The reference's sequences with their lengths, and its genes near the loci.
    contigs: dict[str, int]
    genes: list[Gene]


class GwasResult(Result):
    """Loci, by trait and signal. The rows of `to_pandas()` are their lead subgraphs, and `loci()` has the rest."""

    summary: GwasSummary

    def loci(self) -> "pd.DataFrame":
        """One row a locus, as in loci.tsv: its genes, place, p-value, effect and carriers."""
        return to_frame(self._read_parquet("loci.parquet"))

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
        data = PlotData(self._graph, points, self._work.read_arrays(parts.samples), parts.contigs, parts.genes)
        return gwas_page(self.summary, loci_of(self._read_parquet("loci.parquet")), parts.quantiles, data)
