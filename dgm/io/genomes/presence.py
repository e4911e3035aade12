"""Which samples carry which nodes: Rtab, Roary, pyseer and VCF files, Parquet and frames, streamed into bit vectors."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.bits import pack, words_for
from dgm.core.errors import InputError, counted, quote
from dgm.core.graph import TEXT, positions, text_array
from dgm.core.jit import lean_kernel
from dgm.core.notes import Notes
from dgm.core.types import MissingCalls
from dgm.io.genomes.missing import MISSING_ADVICE, Gaps
from dgm.io.genomes.vcf import is_vcf, read_vcf
from dgm.io.tables import frames
from dgm.io.tables.names import distinct_rows
from dgm.io.tables.table import Table, TableReader, TableSource, is_text, open_source, table_from_frame
from dgm.io.tables.words import ID_HEADERS, MISSING, NODE_HEADERS, keyword
from dgm.io.text.file import InputFile

_WORDS = {
    **dict.fromkeys(("false", "f", "no", "n", "absent"), 0),
    **dict.fromkeys(("true", "t", "yes", "y", "present"), 1),
}
#: What a cell can mean besides 0 and 1.
_COPIES, _NO_CALL, _FAULT = 2, 3, 4
_MISSING = MISSING | {"./."}
#: In Roary's table, any other cell names a gene.
_NO_GENE = [
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "not found",
    "not present",
    *(word for word, meaning in _WORDS.items() if not meaning),
]
_NO_GENE_CALL = sorted({*_MISSING, "-1", "-9"} - set(_NO_GENE))
_ZERO = r"^[+-]?0+([.,]0*)?(e[+-]?\d+)?$"
#: PPanGGOLiN writes a cell with two genes as "first" "second".
_BETWEEN_GENES = re.compile(rb'(?<=[^",;\t\n])" "(?=[^",;\t\n])')
_ROARY_HEADERS = re.compile(
    "nonuniquegenename|annotation|noisolates|nosequences|avgsequencesperisolate|genomefragment|orderwithinfragment"
    "|accessoryfragment|accessoryorderwithfragment|qc|(min|max|avg)groupsizenuc"
)
_PYSEER_LINE = re.compile(r"^[^\s|#]+[ \t]+\|([ \t]+\S+:\d+|[ \t]*$)", re.MULTILINE)

#: Names, packed rows and line numbers.
Batch = tuple[pa.Array, np.ndarray, np.ndarray]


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


def read_presence(
    source: TableSource, notes: Notes, role: str = "presence", *, missing: MissingCalls | None = None
) -> Presence:
    gaps = Gaps(missing)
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


def _read(source: TableSource, notes: Notes, role: str, gaps: Gaps) -> tuple[str, Presence]:
    """The format's name, and the table."""
    samples: list[str] = []
    if is_text(source) and is_vcf(source):
        return "VCF", _from_vcf(source, notes, gaps)
    if is_text(source) and _PYSEER_LINE.search(source.preview):
        return "pyseer's k-mer list", _gather(
            source.label, samples, _pyseer_batches(source, samples), "line", notes, source
        )
    if is_text(source):
        has_spaces = '" "' in source.preview.partition("\n")[0]
        mend = partial(_BETWEEN_GENES.sub, b" ") if _is_roary(source) and not has_spaces else None
        reader = TableReader(source, needs_header=True, mend=mend or bytes)
        header = reader.header or []
        if _roary_names(header) is not None:
            return "Roary's table", _from_roary(source.label, header, reader.batches(), notes, gaps, source)
        if len(header) > 2 and not header[0] and keyword(header[1]) in NODE_HEADERS:  # Row numbers come first.
            batches = (_table_batch(table.without_row_names(), gaps) for table in reader.batches())
            return "Rtab", _gather(source.label, header[2:], batches, "line", notes, source)
        return "Rtab", _gather(source.label, header[1:], _rtab_batches(reader, gaps), "line", notes, source)
    if isinstance(source, InputFile):
        return "Parquet", _gather(source.label, samples, _parquet_batches(source, samples, gaps), "row", notes, source)
    frame = frames.read_frame(source, role, notes, keep_index=True)
    if _roary_names(frame.header) is not None:
        return "Roary's table", _from_roary(frame.label, frame.header, [table_from_frame(frame)], notes, gaps, None)
    return type(source).__name__, _gather(
        frame.label, frame.header[1:], _frame_batches(frame, 0, gaps), "row", notes, None
    )


def warn_if_nothing_varies(patterns: np.ndarray, n_samples: int, label: str, notes: Notes) -> None:
    for start in range(0, len(patterns), 4096):
        carriers = np.bitwise_count(patterns[start : start + 4096]).sum(axis=1, dtype=np.int64)
        if ((carriers > 0) & (carriers < n_samples)).any():
            return
    notes.warn(
        f"{label}: no node varies. Each is in all {counted(n_samples, 'sample')} or in none, so nothing can go with "
        "the trait. Check how the table writes absence."
    )


def _gather(
    label: str, samples: list[str], batches: Iterable[Batch], unit: str, notes: Notes, file: InputFile | None
) -> Presence:
    """Join the batches. `samples` may still grow while they are read."""
    pieces, size = [], 0
    for batch in batches:
        pieces.append(batch)
        size += batch[0].nbytes + batch[1].nbytes + 100 * len(batch[1])
        if file:
            file.require_memory(3 * size)
    n_rows = sum(len(names) for names, _, _ in pieces)
    if not n_rows or not samples:
        raise InputError(f"{label}: it needs a header with the samples' names, and a row for each node.")
    if "" in samples:
        raise InputError(f"{label}: column {samples.index('') + 2} has no sample name. Name it or remove it.")
    name, count = Counter(samples).most_common(1)[0]
    if count > 1:
        raise InputError(f"{label}: duplicate sample {quote(name)} heads {count} columns. Keep one of them.")
    nodes, lines = pa.concat_arrays([piece[0] for piece in pieces]), np.concatenate([piece[2] for piece in pieces])
    bits, end = np.zeros((n_rows, words_for(len(samples))), np.uint64), n_rows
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


def _rtab_batches(reader: TableReader, gaps: Gaps) -> Iterator[Batch]:
    n_samples = reader.width - 1
    for first, block in reader.blocks():
        text = np.frombuffer(block, np.uint8)
        most = len(text) // (2 * n_samples + 2) + 1
        bits, names, ends = (
            np.zeros((most, words_for(n_samples)), np.uint64),
            np.empty_like(text),
            np.zeros(most + 1, np.int64),
        )
        n_rows = _pack_regular_rows(text, ord(reader.layout.separator), n_samples, bits, names, ends)
        if n_rows < 0:
            yield _table_batch(reader.split(first, block), gaps)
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
            at, copied = at + 1, copied + 1
        if is_quoted != (text[at] == 34):
            return -1
        at += is_quoted
        if at + 2 * n_samples >= len(text) or text[at + 2 * n_samples] != 10 or copied == ends[row]:
            return -1
        faults = 0
        for word in range((n_samples + 63) // 64):
            packed, start = np.uint64(0), np.uint64(at + 128 * word)
            for bit in range(np.uint64(min(64, n_samples - 64 * word))):
                digit = text[start + bit + bit + np.uint64(1)]
                faults |= (text[start + bit + bit] ^ separator) | ((digit | 1) ^ 49)
                packed |= np.uint64(digit & 1) << bit
            bits[row, word] = packed
        if faults:
            return -1
        at, row = at + 2 * n_samples + 1, row + 1
        ends[row] = copied
    return row


def _meaning(cell: str) -> int:
    if (text := cell.lower()) in _MISSING:
        return _NO_CALL
    # Also as numpy's savetxt writes them: 1.000e+00.
    if re.fullmatch(r"\d+([.,]\d*)?(e\+?\d{1,2})?", text, re.ASCII):
        copies = float(text.replace(",", "."))
        return min(int(copies), _COPIES) if copies.is_integer() else _FAULT
    return _WORDS.get(text, _FAULT)


def _table_batch(table: Table, gaps: Gaps) -> Batch:
    """A copy number above 0 is presence."""
    cells = pc.dictionary_encode(table.columns(range(1, table.width)))
    meanings = np.array(list(map(_meaning, cells.dictionary.to_pylist())), np.int8)[cells.indices.to_numpy()]
    if (refused := meanings >= (_FAULT if gaps.rule else _NO_CALL)).any():
        at = int(np.argmax(refused))
        row, column = divmod(at, table.width - 1)
        remedy = MISSING_ADVICE if meanings[at] == _NO_CALL else "Decide what it means and write that."
        raise table.error(
            f"sample {quote((table.header or [])[column + 1])} has {quote(cells[at].as_py())}, and presence must be 0 "
            f"or 1, or a number of copies. {remedy}",
            row,
        )
    meanings = meanings.reshape(len(table), table.width - 1)
    gaps.n_copy_numbers += int(np.count_nonzero(meanings == _COPIES))
    present = pack((meanings == 1) | (meanings == _COPIES))
    return table.column(0), gaps.filled(present, pack(meanings == _NO_CALL), table.width - 1), table.lines


def _from_vcf(file: InputFile, notes: Notes, gaps: Gaps) -> Presence:
    calls = read_vcf(file, gaps)
    names, lines = calls.names(), np.array([allele.line for allele in calls.alleles])
    presence = _gather(file.label, calls.samples, [(text_array(names), calls.bits, lines)], "line", notes, file)
    presence.annotations = {name: allele.place for name, allele in zip(names, calls.alleles, strict=True)}
    presence.neighbours = calls.neighbours()
    return presence


def _roary_names(header: list[str]) -> int | None:
    """The column of gene names, if this is Roary's header. R and pandas may have put row numbers before it."""
    return next((j - 1 for j, name in enumerate(header[:3]) if j and keyword(name) == "nonuniquegenename"), None)


def _from_roary(
    label: str, header: list[str], tables: Iterable[Table], notes: Notes, gaps: Gaps, file: InputFile | None
) -> Presence:
    """A cell lists the sample's copies of the gene. Scoary's own files write 0 or - for none."""
    start = _roary_names(header) or 0
    columns = [
        j for j in range(start + 1, len(header)) if j > start + 13 or not _ROARY_HEADERS.fullmatch(keyword(header[j]))
    ]
    annotations: dict[str, str] = {}

    def batches() -> Iterator[Batch]:
        for table in tables:
            if (column := table.find("annotation")) is not None:
                annotations.update(zip(table.column(start).to_pylist(), table.column(column).to_pylist(), strict=True))
            cells = pc.ascii_lower(table.columns(columns))
            kinds = positions(cells, text_array([*_NO_GENE, *_NO_GENE_CALL]))
            named = np.flatnonzero(kinds < 0)
            kinds[named[pc.match_substring_regex(cells.take(named), _ZERO).to_numpy(zero_copy_only=False)]] = 0
            kinds = kinds.reshape(len(table), len(columns))
            is_missing = kinds >= len(_NO_GENE)
            if is_missing.any() and not gaps.rule:
                row, at = np.argwhere(is_missing)[0]
                cell = table.column(columns[at])[row].as_py()
                raise table.error(f"sample {quote(header[columns[at]])} has {quote(cell)}. {MISSING_ADVICE}", row)
            yield table.column(start), gaps.filled(pack(kinds < 0), pack(is_missing), len(columns)), table.lines

    presence = _gather(label, [header[j] for j in columns], batches(), "line" if file else "row", notes, file)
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
        codes, row_of = entries.indices.to_numpy(), pc.list_parent_indices(listed).to_numpy()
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
        row_of, columns = row_of[columns >= 0], columns[columns >= 0]
        np.bitwise_or.at(bits, (row_of, columns // 64), np.uint64(1) << (columns % 64).astype(np.uint64))
        yield text_array(name.strip() for name, _, _ in fields), bits, lines


def _parquet_batches(file: InputFile, samples: list[str], gaps: Gaps) -> Iterator[Batch]:
    parquet, done = frames.open_parquet(file), 0
    index = (parquet.schema_arrow.pandas_metadata or {}).get("index_columns") or [None]
    try:
        for batch in parquet.iter_batches(max(256, (4 << 20) // max(1, parquet.metadata.num_columns))):
            frame = frames.frame_from_arrow(batch, file.label)
            if isinstance(index[0], dict) and frame.is_numeric(0) and keyword(frame.header[0]) not in ID_HEADERS:
                # pandas stores a counting index as metadata, and then every column is a sample.
                names = index[0]["start"] + index[0]["step"] * np.arange(done, done + len(frame))
                frame = frames.Frame(file.label, ["", *frame.header], [pa.array(names).cast(TEXT), *frame.columns])
            samples[:] = frame.header[1:]
            yield from _frame_batches(frame, done, gaps)
            done += len(frame)
    except (pa.ArrowException, OSError) as error:
        raise file.error(f"the Parquet file is damaged ({error}).") from None


def _frame_batches(frame: frames.Frame, done: int, gaps: Gaps) -> Iterator[Batch]:
    step = max(256, (4 << 20) // len(frame.columns))
    for start in range(0, len(frame) if len(frame.columns) > 1 else 0, step):
        piece = frames.Frame(frame.label, frame.header, [column.slice(start, step) for column in frame.columns])
        lines = np.arange(len(piece)) + done + start + 1
        if all(piece.is_numeric(j) and not piece.columns[j].null_count for j in range(1, len(piece.columns))):
            values = np.stack([column.to_numpy(zero_copy_only=False) for column in piece.columns[1:]])
            if ((values == 0) | (values == 1)).all():
                yield piece.text(0), pack(np.ascontiguousarray(values.T == 1)), lines
                continue
        table = table_from_frame(piece)
        yield _table_batch(Table(table.label, table.header, table.width, table.cells, lines, None), gaps)


def select_samples(bits: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The packed matrix of the given rows and sample columns, in their given order."""
    selected = np.zeros((len(rows), words_for(len(columns))), np.uint64)
    _gather_bits(bits, rows.astype(np.int64), columns.astype(np.uint64), selected)
    return selected


@lean_kernel
def _gather_bits(bits: np.ndarray, rows: np.ndarray, columns: np.ndarray, selected: np.ndarray) -> None:
    """selected[i] gets the bits `columns` of bits[rows[i]]."""
    for row in range(len(rows)):
        source = rows[row]
        for word in range((len(columns) + 63) // 64):
            packed, start = np.uint64(0), np.uint64(64 * word)
            for bit in range(np.uint64(min(64, len(columns) - 64 * word))):
                column = columns[start + bit]
                packed |= (bits[source, column >> np.uint64(6)] >> (column & np.uint64(63)) & np.uint64(1)) << bit
            selected[row, word] = packed
