"""What each label stands for, once groups and synonyms are applied.

An index stores labels as they were written. Synonyms are applied when it is searched, so any index can take them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dgm.core.graph import TEXT, positions, text_array
from dgm.io.tables.synonyms import Synonyms
from dgm.match.index.shards import GraphTable, load_graphs
from dgm.match.index.stored import Index
from dgm.runtime.store import Store, load_once

_NAMED_IN_A_BOX = 3


@dataclass(frozen=True)
class LabelSynonyms:
    #: Each label of the queries and the database, with its entity. Without synonyms, that is the label itself.
    entities: dict[str, str]
    #: The groups of each entity that has any.
    groups: dict[str, list[str]]

    @classmethod
    def of(cls, labels: Iterable[str], index: Index, synonyms: Synonyms | None) -> "LabelSynonyms":
        if synonyms is None:
            entities = {label: label for label in labels}
            return cls(entities, index.groups(text_array(entities)))
        groups: dict[str, list[str]] = {}
        for label, label_groups in index.groups().items():
            groups.setdefault(synonyms.canonical(label), []).extend(label_groups)
        return cls({label: synonyms.canonical(label) for label in labels}, groups)

    def groups_of(self, labels: Iterable[str]) -> set[str]:
        entities = [self.entities[label] for label in labels]
        return {group for entity in entities for group in self.groups.get(entity) or [entity]}

    def to_table(self) -> pa.Table:
        labels = sorted(self.entities)
        return pa.table(
            {
                "label": text_array(labels),
                "thing": pa.array([self.entities[label] for label in labels], pa.string()),
                "groups": pa.array([sorted(self.groups_of([label])) for label in labels], pa.list_(pa.string())),
            }
        )

    def shown(self, node: str, text: str, labels: Sequence[str], partners_labels: Sequence[str]) -> str:
        """A paired node's readable name. A KEGG box's text is its first gene, which may not be the paired one."""
        if len(labels) < 2 or node != " ".join(labels):
            return text
        entities = {self.entities[label] for label in partners_labels}
        groups = self.groups_of(partners_labels)
        matched = [label for label in labels if self.entities[label] in entities]
        matched = matched or [label for label in labels if self.groups_of([label]) & groups]
        if len(matched) == len(labels):
            return text
        names = [label if ":" in self.entities[label] else self.entities[label] for label in matched]
        more = ", …" if len(names) > _NAMED_IN_A_BOX else ""
        return f"{', '.join(sorted(names)[:_NAMED_IN_A_BOX])}{more} (box of {len(labels)})"


def load_translated(store: Store, part: str, work: Store, naming: str) -> GraphTable:
    """Graphs with a column `things` beside their labels, and with those entities' groups."""
    table = load_graphs(store, part).table
    names = load_once(Store.read_table, work, naming)
    by_graph = table["labels"].combine_chunks()
    by_node = by_graph.flatten()
    rows = names.take(positions(by_node.flatten().cast(TEXT), names["label"].combine_chunks()))
    groups = rows["groups"].combine_chunks()

    def nested(first_of_node: np.ndarray, values: pa.Array) -> pa.Array:
        return pa.ListArray.from_arrays(by_graph.offsets, pa.ListArray.from_arrays(first_of_node, values))

    first_label = by_node.offsets.to_numpy()
    table = table.drop_columns("groups").append_column(
        "groups", nested(groups.offsets.to_numpy()[first_label], groups.flatten())
    )
    return GraphTable(table.append_column("things", nested(first_label, rows["thing"].combine_chunks())))
