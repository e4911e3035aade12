"""Which samples carry which nodes: Rtab, Roary, pyseer and VCF files, Parquet and frames, streamed into bit vectors."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.checks import require_memory
from dgm.core.errors import InputError, counted, quote
from dgm.core.graph import text_array
from dgm.core.native.bits import words_for
from dgm.core.native.jit import lean_kernel
from dgm.core.notes import Notes, content_hash
from dgm.core.types import MissingCalls
from dgm.io.genomes.missing import MissingCallFiller
from dgm.io.genomes.presence_cells import Batch, roary_batch, roary_names, roary_samples, table_batch
from dgm.io.genomes.presence_frames import PackedRows, pack_block, pack_frames
from dgm.io.genomes.selection import select_samples
from dgm.io.genomes.vcf import is_vcf, read_vcf
from dgm.io.tables import frames
from dgm.io.tables.frame_sources import column_order, read_frame
from dgm.io.tables.labelled_arrays import LabelledArray, is_labelled_array
from dgm.io.tables.names import distinct_rows
from dgm.io.tables.partitions import Partitioned, each_partition
from dgm.io.tables.table import TableReader, TableSource, is_text, open_source
from dgm.io.tables.words import NODE_HEADERS, keyword
from dgm.io.text.file import InputFile

#: PPanGGOLiN writes a cell with two genes as "first" "second".
_BETWEEN_GENES = re.compile(rb'(?<=[^",;\t\n])" "(?=[^",;\t\n])')
#: SEER's k-mer counter writes statistics between the sequence and the bar.
_PYSEER_LINE = re.compile(r"^(?:[^\s|#]+|[ACGT]+(?: [\d.]+)+)[ \t]+\|([ \t]+\S+:\d+|[ \t]*$)", re.MULTILINE)
_SEER_STATISTICS = re.compile(r"^([ACGT]+)(?: [\d.]+)+$")


@dataclass
class Presence:
    label: str
    nodes: pa.Array
    samples: list[str]
    #: A packed row for each node, with a bit for each sample.
    bits: np.ndarray
    annotations: dict[str, str] | None = None
    #: From a VCF: the pairs of nodes that are neighbours on a chromosome.
    neighbours: list[tuple[str, str]] | None = None
    #: From a VCF: each node's chromosome and position.
    sites: dict[str, tuple[str, int]] | None = None


def read_presence(
    source: TableSource, notes: Notes, role: str = "presence", *, missing: MissingCalls | None = None
) -> Presence:
    gaps = MissingCallFiller(missing)
    kind, presence = _read(open_source(source, role, notes), notes, role, gaps)
    counts = f"{counted(len(presence.nodes), 'node')}, {counted(len(presence.samples), 'sample')}"
    first = f"{quote(presence.nodes[0].as_py())}, in {counted(int(np.bitwise_count(presence.bits[0]).sum()), 'sample')}"
    notes.describe(role, kind, counts, first).columns = {
        "samples": f"{quote(presence.samples[0])} to {quote(presence.samples[-1])}"
    }
    if gaps.n_copy_numbers and keyword(last := presence.nodes[-1].as_py()) in ("total", "totals", "grandtotal", "sum"):
        raise InputError(f"{presence.label}: its last row, {quote(last)}, looks like a sum and not a node. Remove it.")
    gaps.report(presence.label, notes)
    return presence


def is_presence_table(file: InputFile) -> bool:
    """Whether a file can be nothing else. A table of 0 and 1 could be a graph, unless it is named .Rtab."""
    is_named = re.search(r"(?i)\.rtab(\.\w+)?$", file.name)
    return is_text(file) and bool(is_named or _is_roary(file) or _PYSEER_LINE.search(file.preview))


def _is_roary(file: InputFile) -> bool:
    return "Non-unique Gene name" in file.preview[:100]


def _read(source: TableSource, notes: Notes, role: str, gaps: MissingCallFiller) -> tuple[str, Presence]:
    """The format's name, and the table."""
    samples: list[str] = []
    if is_text(source) and is_vcf(source):
        return "VCF", _from_vcf(source, notes, gaps)
    if is_text(source) and _PYSEER_LINE.search(source.preview):
        return "pyseer's k-mer list", _gather(source.label, samples, _pyseer_batches(source, samples), "line", notes)
    if is_text(source):
        has_spaces = '" "' in source.preview.partition("\n")[0]
        mend = partial(_BETWEEN_GENES.sub, b" ") if _is_roary(source) and not has_spaces else None
        reader = TableReader(source, needs_header=True, mend=mend or bytes)
        header = reader.header or []
        if roary_names(header) is not None:
            return "Roary's table", _from_roary(reader, notes, gaps)
        if len(header) > 2 and not header[0] and keyword(header[1]) in NODE_HEADERS:  # Row numbers come first.
            batches = (table_batch(table.without_row_names(), gaps) for table in reader.batches())
            return "Rtab", _gather(source.label, header[2:], batches, "line", notes)
        return "Rtab", _gather(source.label, header[1:], _rtab_batches(reader, gaps), "line", notes)
    if is_labelled_array(source):
        array = LabelledArray.open(source, role)
        return array.format, _from_array(array, role, notes, gaps)
    return _from_typed(source, role, notes, gaps)


def _gather(label: str, samples: list[str], batches: Iterable[Batch], unit: str, notes: Notes) -> Presence:
    """Join the batches. `samples` may still grow while they are read."""
    pieces = []
    size = 0
    for batch in batches:
        pieces.append(batch)
        size += batch[0].nbytes + batch[1].nbytes + 100 * len(batch[1])
        require_memory(3 * size, f"{label}: reading it", "Use a larger machine, or a part of the table.")
    n_rows = sum(len(names) for names, _, _ in pieces)
    if not n_rows or not samples:
        raise InputError(f"{label}: it needs a header with the samples' names, and a row for each node.")
    if "" in samples:
        raise InputError(f"{label}: column {samples.index('') + 2} has no sample name. Name it or remove it.")
    name, count = Counter(samples).most_common(1)[0]
    if count > 1:
        raise InputError(f"{label}: duplicate sample {quote(name)} heads {count} columns. Keep one of them.")
    nodes = pa.concat_arrays([piece[0] for piece in pieces])
    lines = np.concatenate([piece[2] for piece in pieces])
    bits = np.zeros((n_rows, words_for(len(samples))), np.uint64)
    end = n_rows
    while pieces:
        rows = pieces.pop()[1]
        bits[end - len(rows) : end, : rows.shape[1]] = rows
        end -= len(rows)
    if (row := pc.index(nodes, "").as_py()) >= 0:
        raise InputError(f"{label}, {unit} {lines[row]}: the node's name is empty. Fill it in or remove the row.")
    kept = distinct_rows(nodes, bits, "node", label, lambda row: f"{label}, {unit} {lines[row]}", notes)
    return (
        Presence(label, nodes, samples, bits)
        if len(kept) == n_rows
        else Presence(label, nodes.take(kept), samples, bits[kept])
    )


def _rtab_batches(reader: TableReader, gaps: MissingCallFiller) -> Iterator[Batch]:
    n_samples = reader.width - 1
    for first, block in reader.blocks():
        text = np.frombuffer(block, np.uint8)
        most = len(text) // (2 * n_samples + 2) + 1
        bits = np.zeros((most, words_for(n_samples)), np.uint64)
        names = np.empty_like(text)
        ends = np.zeros(most + 1, np.int64)
        n_rows = _pack_regular_rows(text, ord(reader.layout.separator), n_samples, bits, names, ends)
        if n_rows < 0:
            yield table_batch(reader.split(first, block), gaps)
            continue
        buffers = pa.py_buffer(ends), pa.py_buffer(names[: ends[n_rows]].copy())
        trimmed = pc.utf8_trim_whitespace(pa.LargeStringArray.from_buffers(n_rows, *buffers))
        yield trimmed, bits[:n_rows], np.arange(first, first + n_rows)


@lean_kernel
def _pack_regular_rows(
    text: np.ndarray, separator: int, n_samples: int, bits: np.ndarray, names: np.ndarray, ends: np.ndarray
) -> int:
    """Pack lines that are a name and exactly n_samples cells of 0 or 1. Return their number, or -1 at any other."""
    at = row = copied = 0
    while at < len(text):
        if text[at] == 35 or text[at] == 37 or text[at] == 32:  # A comment sign or padding.
            return -1
        is_quoted = text[at] == 34
        at += is_quoted
        while text[at] != 10 and text[at] != 34 and (is_quoted or text[at] != separator):
            names[copied] = text[at]
            at += 1
            copied += 1
        if is_quoted != (text[at] == 34):
            return -1
        at += is_quoted
        if at + 2 * n_samples >= len(text) or text[at + 2 * n_samples] != 10 or copied == ends[row]:
            return -1
        faults = 0
        for word in range((n_samples + 63) // 64):
            packed = np.uint64(0)
            start = np.uint64(at + 128 * word)
            for bit in range(np.uint64(min(64, n_samples - 64 * word))):
                digit = text[start + bit + bit + np.uint64(1)]
                faults |= (text[start + bit + bit] ^ separator) | ((digit | 1) ^ 49)
                packed |= np.uint64(digit & 1) << bit
            bits[row, word] = packed
        if faults:
            return -1
        at += 2 * n_samples + 1
        row += 1
        ends[row] = copied
    return row


def _from_vcf(file: InputFile, notes: Notes, gaps: MissingCallFiller) -> Presence:
    calls = read_vcf(file, gaps)
    names = calls.names()
    lines = np.array([allele.line for allele in calls.alleles])
    presence = _gather(file.label, calls.samples, [(text_array(names), calls.bits, lines)], "line", notes)
    presence.annotations = {name: allele.place for name, allele in zip(names, calls.alleles, strict=True)}
    presence.neighbours = calls.neighbours()
    presence.sites = calls.sites()
    return presence


def _from_roary(reader: TableReader, notes: Notes, gaps: MissingCallFiller) -> Presence:
    header = reader.header or []
    annotations: dict[str, str] = {}
    batches = (roary_batch(table, gaps, annotations) for table in reader.batches())
    presence = _gather(reader.file.label, [header[j] for j in roary_samples(header)], batches, "line", notes)
    presence.annotations = annotations
    return presence


def _pyseer_batches(file: InputFile, samples: list[str]) -> Iterator[Batch]:
    """Lines of the form `SEQUENCE | sample:count sample:count`. New samples are added to `samples`."""
    for first, block in file.blocks():
        rows = [
            (number, text)
            for number, line in enumerate(block.decode().split("\n"), first)
            if (text := line.strip()) and text[0] != "#"
        ]
        fields = [text.partition("|") for _, text in rows]
        lines = np.array([number for number, _ in rows], np.int64)
        listed = pc.ascii_split_whitespace(text_array(carriers.strip() for _, _, carriers in fields))
        entries = pc.dictionary_encode(listed.flatten())
        parsed = [re.fullmatch(r"(.+):(\d+)|", entry, re.ASCII) for entry in entries.dictionary.to_pylist()]
        codes = entries.indices.to_numpy()
        row_of = pc.list_parent_indices(listed).to_numpy()
        faulty = [row for row, (_, bar, _) in enumerate(fields) if not bar]
        faulty += row_of[np.array([found is None for found in parsed], bool)[codes]][:1].tolist()
        if faulty:
            raise file.error(
                "it is not of the form 'SEQUENCE | sample:1 sample:1'. Is the file cut short?", lines[min(faulty)]
            )
        known = set(samples)
        samples.extend(dict.fromkeys(found[1] for found in parsed if found and found[1] and found[1] not in known))
        column_of = {name: column for column, name in enumerate(samples)}
        columns = np.array(
            [column_of[found[1]] if found and found[1] and found[2].strip("0") else -1 for found in parsed], int
        )[codes]
        file.require_memory(len(rows) * len(samples) / 8)
        bits = np.zeros((len(rows), words_for(len(samples))), np.uint64)
        row_of = row_of[columns >= 0]
        columns = columns[columns >= 0]
        np.bitwise_or.at(bits, (row_of, columns // 64), np.uint64(1) << (columns % 64).astype(np.uint64))
        yield text_array(_SEER_STATISTICS.sub(r"\1", name.strip()) for name, _, _ in fields), bits, lines


def _from_typed(source: TableSource, role: str, notes: Notes, gaps: MissingCallFiller) -> tuple[str, Presence]:
    if isinstance(source, Partitioned):
        kind = source.format
        label = source.label
        pieces = each_partition(partial(pack_frames, gaps.rule), source.partitions, label, notes)
    elif isinstance(source, InputFile):
        kind = "Parquet"
        label = source.label
        pieces = [pack_frames(gaps.rule, frames.parquet_frames(source))]
    else:
        frame = read_frame(source, role, notes, keep_index=True)
        kind = type(source).__name__
        label = frame.label
        pieces = [pack_frames(gaps.rule, [frame])]
    pieces = [piece for piece in pieces if piece.batches]
    annotations = {node: text for piece in pieces for node, text in (piece.annotations or {}).items()}
    is_roary = any(piece.annotations is not None for piece in pieces)
    samples = pieces[0].samples if pieces else []
    presence = _gather(label, samples, _end_to_end(pieces, gaps), "row", notes)
    presence.annotations = annotations if is_roary else None
    if isinstance(source, Partitioned):
        notes.inputs[role] = {"path": source.path, "sha256": content_hash(presence.nodes, samples, presence.bits)}
    return f"Roary's table ({kind})" if is_roary else kind, presence


def _end_to_end(pieces: list[PackedRows], gaps: MissingCallFiller) -> Iterator[Batch]:
    """With the samples in the order of the first piece. The pieces are emptied, to hold each batch once."""
    done = 0
    for piece in pieces:
        order = np.array(column_order((piece.label, piece.samples), (pieces[0].label, pieces[0].samples)))
        gaps.include(piece.gaps)
        while piece.batches:
            names, bits, _ = piece.batches.pop(0)
            is_in_order = piece.samples == pieces[0].samples
            rows = np.arange(len(bits))
            yield names, bits if is_in_order else select_samples(bits, rows, order), rows + done + 1
            done += len(bits)


def _from_array(array: LabelledArray, role: str, notes: Notes, gaps: MissingCallFiller) -> Presence:
    along_samples, along_nodes = array.samples_first()
    samples = array.names[along_samples].to_pylist()
    nodes = array.names[along_nodes]
    require_memory(len(nodes) * (300 + len(samples) / 3), f"{array.label}: reading it", "Use a larger machine.")
    work = partial(pack_block, gaps.rule, array.label, samples)
    pieces = each_partition(work, array.blocks(along_samples, along_nodes), array.label, notes)
    batches = ((nodes.take(rows - 1), bits, rows) for _, bits, rows in _end_to_end(pieces, gaps))
    presence = _gather(array.label, samples, batches, "row", notes)
    array.record(along_samples, along_nodes, presence.bits, role, notes)
    return presence
