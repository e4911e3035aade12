"""Which samples carry which segments, from the P and W lines of a GFA file."""

import re
from collections import defaultdict
from itertools import count

import numpy as np
import pyarrow as pa

from dgm.core.errors import counted, examples, quote
from dgm.core.graph import positions, text_array
from dgm.core.native.bits import words_for
from dgm.io.genomes.presence import Presence
from dgm.io.text.file import InputFile

#: Paths that PGGB and Minigraph-Cactus add, which are no sample's.
_MADE_UP = re.compile(r"Consensus_\d|_MINIGRAPH_")
_SUBRANGE = re.compile(r"(:\d+-\d+|\[\d+(-\d+)?\])$")


class GfaPaths:
    """Takes the lines as they are read, and keeps a bit for each sample and segment."""

    def __init__(self, file: InputFile) -> None:
        self._file = file
        self._row_of: defaultdict[str, int] = defaultdict(count().__next__)
        self._column_of: defaultdict[str, int] = defaultdict(count().__next__)
        self._bits = np.zeros((0, words_for(1)), np.uint64)
        self._made_up: list[str] = []
        self._bare: list[str] = []

    def add(self, fields: list[str], line: int) -> None:
        sample, segments = self._path(fields, line) if fields[0] == "P" else self._walk(fields, line)
        if _MADE_UP.match(sample):
            self._made_up.append(sample)
            return
        rows = np.fromiter(map(self._row_of.__getitem__, segments), np.int64)
        column = self._column_of[sample]
        more_rows = 2 * len(self._row_of) - len(self._bits) if len(self._row_of) > len(self._bits) else 0
        if (more_words := words_for(len(self._column_of)) - self._bits.shape[1]) or more_rows:
            self._bits = np.pad(self._bits, ((0, more_rows), (0, more_words)))
        self._bits[rows, column // 64] |= np.uint64(1 << column % 64)

    def _path(self, fields: list[str], line: int) -> tuple[str, list[str]]:
        """A path is named sample#haplotype#contig or sample#contig, or else after its sample alone."""
        if len(fields) < 3 or not fields[1] or not fields[2].endswith(("+", "-")):
            raise self._file.error("a GFA path is P, a name, and segments such as 1+,2-. Is the file cut short?", line)
        sample, separator, _ = _SUBRANGE.sub("", fields[1]).partition("#")
        # Sanger's lanes, such as 6925_1#49, have the separator in the sample's own name.
        if re.fullmatch(r"\d+_\d+", sample) and fields[1].count("#") > 2:
            sample = "#".join(fields[1].split("#")[:2])
        self._bare += [] if separator or _MADE_UP.match(sample) else [sample]
        return sample, re.split("[+-][,;]", fields[2][:-1])

    def _walk(self, fields: list[str], line: int) -> tuple[str, list[str]]:
        if len(fields) < 7 or not fields[1] or not fields[6].startswith(("<", ">")):
            raise self._file.error("a GFA walk is W, a sample, four more fields, and segments such as >1<2.", line)
        return fields[1], fields[6][1:].replace("<", ">").split(">")

    def presence(self, segments: pa.Array) -> Presence | None:
        file = self._file
        visited = text_array(self._row_of)
        if not self._column_of:
            return None
        rows = positions(visited, segments)
        if (rows < 0).any():
            raise file.error(f"a path visits the unknown segment {quote(visited[int(np.argmin(rows))].as_py())}.")
        file.notes.drop(
            "gfa_paths_of_no_sample",
            len(self._made_up),
            f"{file.label}: dropped {counted(len(self._made_up), 'path')} of no sample: {examples(self._made_up)}.",
        )
        if self._bare:
            file.notes.warn(
                f"{file.label}: took each path with no # in its name for a sample of its own ({examples(self._bare)}). "
                "If they are contigs, name them sample#1#contig."
            )
        bits = np.zeros((len(segments), self._bits.shape[1]), np.uint64)
        bits[rows] = self._bits[: len(rows)]
        return Presence(file.label, segments, list(self._column_of), bits)
