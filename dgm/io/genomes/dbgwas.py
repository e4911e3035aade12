"""The step1 folder that DBGWAS writes, and the output of unitig-counter, which grew out of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgm.core.errors import InputError, counted
from dgm.core.native.bits import pack
from dgm.core.notes import Notes
from dgm.core.types import Location
from dgm.io.genomes.presence import Presence, read_presence
from dgm.io.graphs.edges import EdgeList
from dgm.io.storage import child, exists, redact
from dgm.io.tables.table import Table, read_table

_EDGES = "graph.edges.dbg"
_ROWS = "bugwas_input.all_rows.binary"
_UNITIGS = "unitigs.txt"


@dataclass
class Step1:
    folder: str
    notes: Notes

    @classmethod
    def find(cls, location: Location, notes: Notes) -> "Step1":
        for folder in (str(location), child(location, "step1")):
            if exists(child(folder, _EDGES)) or exists(child(folder, _EDGES + ".gz")):
                return cls(folder, notes)
        if exists(child(location, "work/run.json")) and not exists(child(location, "summary.json")):
            raise InputError(f"{redact(location)}: the run in this folder has not finished. Run it again to resume it.")
        raise InputError(
            f"{redact(location)}: this is a folder, but not a pangenome, DBGWAS's step1 or unitig-counter's output: it "
            f"has no pangenome.json, no {_EDGES} and no Parquet files. Give a graph file."
        )

    @cached_property
    def _is_unitig_counter(self) -> bool:
        return exists(self._path(_UNITIGS)) and not exists(self._path(_ROWS))

    def phenotype_file(self) -> str | None:
        return None if self._is_unitig_counter else self._path("bugwas_input.id_phenotype")

    def edges(self) -> EdgeList:
        links = self._table(_EDGES, "graph", 2)
        nodes = self._table("graph.nodes", "sequences", 2)
        edges = EdgeList(links.label, links.names(0, "source"), links.names(1, "target"), lines=links.lines)
        edges.nodes = nodes.names(0, "node")
        edges.node_data = {"sequence": nodes.column(1).to_pylist()}
        return edges

    def presence(self) -> Presence:
        """DBGWAS writes 1 for the minor allele, and -1 in weight_correction for each row that it flipped for that."""
        if self._is_unitig_counter:
            return read_presence(self._path(_UNITIGS), self.notes)
        presence = read_presence(self._path(_ROWS), self.notes)
        table = self._table("weight_correction", "weight_correction", 1)
        signs = np.array(table.column(0).to_pylist())
        if (faulty := ~np.isin(signs, ["1", "-1"])).any():
            raise table.error("each line must be 1 or -1.", int(np.argmax(faulty)))
        if len(signs) != len(presence.nodes):
            raise table.error(
                f"it has {counted(len(signs), 'line')} for {counted(len(presence.nodes), 'unitig')}. Is a "
                "file cut short?"
            )
        # Line i belongs to unitig i, wherever that unitig's row stands.
        names = presence.nodes.to_pylist()
        if set(names) != set(map(str, range(len(names)))):
            raise InputError(f"{presence.label}: DBGWAS numbers its unitigs from 0, and these rows are not.")
        presence.bits[signs[np.array(names, int)] == "-1"] ^= pack(np.ones((1, len(presence.samples)), bool))
        return presence

    def _path(self, name: str) -> str:
        path = child(self.folder, name)
        return path + ".gz" if not exists(path) and exists(path + ".gz") else path

    def _table(self, name: str, role: str, width: int) -> Table:
        table = read_table(self._path(name), role, self.notes, lambda _row, _below: False)
        if table.width < width:
            raise table.error(f"it should have {width} columns.")
        return table
