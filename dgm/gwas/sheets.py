"""The small tables that answer a reviewer's questions, for all traits together."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from dgm.gwas.findings import TraitOutcome
from dgm.gwas.summary import BestNode, Lineage
from dgm.io.export import to_tsv

SHEETS = ("best_nodes.tsv", "trait_by_lineage.tsv", "sample_calls.tsv")


def trait_sheets(samples: list[str], lineages: np.ndarray, outcomes: list[TraitOutcome]) -> dict[str, bytes]:
    """The files of SHEETS.

    Args:
        samples: Their names.
        lineages: (samples,) From 1.
        outcomes: By trait.
    """
    tables = [
        _by_trait({outcome.trait.name: outcome.best_nodes for outcome in outcomes}, list(BestNode.__annotations__)),
        _by_trait({outcome.trait.name: outcome.lineages for outcome in outcomes}, list(Lineage.__annotations__)),
        pa.concat_tables(_sample_calls(samples, lineages, outcome) for outcome in outcomes),
    ]
    return dict(zip(SHEETS, map(to_tsv, tables), strict=True))


def _by_trait(rows: Mapping[str, Sequence[Mapping[str, object]]], columns: list[str]) -> pa.Table:
    named = [{"trait": trait, **row} for trait, of_trait in rows.items() for row in of_trait]
    return pa.table({column: [row[column] for row in named] for column in ["trait", *columns]})


def _sample_calls(samples: list[str], lineages: np.ndarray, outcome: TraitOutcome) -> pa.Table:
    trait = outcome.trait
    kept = np.flatnonzero(trait.has_value)
    is_case, called, called_held_out = outcome.predictions
    return pa.table(
        {
            "trait": pa.repeat(trait.name, len(kept)),
            "sample": pa.array(samples).take(kept),
            "lineage": lineages[kept],
            "level": pa.array(trait.labels).take(trait.levels[kept]),
            "is_case": is_case,
            "called_case": called,
            "called_case_held_out": called_held_out,
        }
    )
