"""Graphs of DNA segments: GFA 1, bcalm's FASTA, and plain FASTA for sequences alone."""

import re
from collections.abc import Callable

import numpy as np

from dgm.core.errors import counted, quote
from dgm.core.graph import text_array
from dgm.io.genomes.fasta import fasta_records
from dgm.io.graphs.edges import EdgeList, edges_from_lists
from dgm.io.text.file import InputFile

_GFA_START = re.compile(
    r"H(\t\w\w:\w:.*)?|S\t[^\t]+\t(\*|[A-Za-z=.]+)(\t\w\w:\w:.*)?|L\t[^\t]+\t[+-]\t[^\t]+\t[+-](\t.*)?|[PW]\t[^\t]+\t.*[<>+-].*\t.*"
)
_SEQUENCE = re.compile(r"[A-Za-z=.]+")
_BCALM_LINK = re.compile(r"L:([+-]):(.+):([+-])")


def _first_lines(file: InputFile) -> list[str]:
    return [text for line in file.preview.split("\n")[:200] if (text := line.strip()) and text[0] not in "#;"]


def is_gfa(file: InputFile) -> bool:
    lines = _first_lines(file)
    if not lines or not _GFA_START.fullmatch(lines[0]) or (lines[0] == "H" and len(lines) < 2):
        return False
    # Tools add record types of their own, such as hifiasm's A, which an edge list of capitals could pass for.
    is_certain = re.search(r"\t\w\w:[AifZJHB]:|^S\t[^\t]+\t([ACGTN]{4,}|\*)$", lines[0])
    return all(
        (line[0] in "HSLJCPWEFGOU" or (is_certain and line[0].isalpha())) and line[1:2] in ("\t", "")
        for line in lines[:3]
    )


def is_fasta(file: InputFile) -> bool:
    lines = _first_lines(file)
    return (
        bool(lines)
        and lines[0].startswith(">")
        and (len(lines) < 2 or len(lines[1].split()) == 1 or lines[1][0] == ">")
    )


def read_gfa(file: InputFile, take_path: Callable[[list[str], int], None] | None = None) -> EdgeList:
    """Segments and links. Each link's strands and overlap are kept, for writing it back.

    `take_path` gets the fields and the number of each P and W line.
    """
    segments: dict[str, tuple[str | None, int | None]] = {}
    sources = []
    targets = []
    strands = []
    lines = []
    unused = 0
    for number, line in file.lines():
        fields = line.strip().split("\t")
        kind = fields[0]
        if kind == "S":
            if len(fields) < 3 or not fields[1] or not (fields[2] == "*" or _SEQUENCE.fullmatch(fields[2])):
                raise file.error("a GFA 1 segment is S, a name, and a sequence or *, with tabs between.", number)
            if fields[1] in segments:
                raise file.error(f"duplicate segment {quote(fields[1])}. Give each a name of its own.", number)
            stated = next((tag[5:] for tag in fields[3:] if tag.startswith("LN:i:")), None)
            sequence = None if fields[2] == "*" else fields[2]
            length = int(stated) if stated and re.fullmatch(r"\+?[0-9]{1,15}", stated) else None
            if stated is not None and (length is None or (sequence and length != len(sequence))):
                raise file.error(f"the segment's length tag, {quote(stated)}, does not fit its sequence.", number)
            segments[fields[1]] = sequence, len(sequence) if sequence else length
        elif kind == "L":
            if len(fields) < 5 or fields[2] not in ("+", "-") or fields[4] not in ("+", "-"):
                raise file.error("a GFA 1 link is L, a segment, + or -, a segment, + or -, and an overlap.", number)
            sources.append(fields[1])
            targets.append(fields[3])
            strands.append(fields[2] + fields[4] + (fields[5] if len(fields) > 5 else "*"))
            lines.append(number)
        elif kind == "H" and any(tag.startswith("VN:Z:2") for tag in fields):
            raise file.error("this is GFA 2. Convert it to GFA 1, for instance with gfapy-convert.", number)
        elif kind in ("P", "W") and take_path:
            take_path(fields, number)
        elif kind in ("C", "J"):
            unused += 1
        elif kind and kind[0] != "#" and not (len(kind) == 1 and kind.isalpha()):
            raise file.error(f"{quote(kind)} is not a GFA record type. Are the fields separated by tabs?", number)
    file.notes.drop(
        "gfa_containments_and_jumps",
        unused,
        f"{file.label}: dropped {counted(unused, 'C or J line')}; only links are edges.",
    )
    node_data = {"sequence": [s for s, _ in segments.values()], "length": [length for _, length in segments.values()]}
    return _declared(
        file,
        edges_from_lists(
            file.label,
            sources,
            targets,
            lines=np.array(lines, np.int64),
            nodes=text_array(segments),
            node_data=node_data,
            strands=strands,
            format="GFA 1",
        ),
    )


def read_fasta(file: InputFile) -> EdgeList:
    """Sequences, and the links that bcalm writes into their headers as L:+:name:-."""
    sequences: dict[str, str] = {}
    sources = []
    targets = []
    lines = []
    for number, header, sequence in fasta_records(file, file.lines(), _SEQUENCE):
        name, *tags = header.split()
        if name in sequences:
            raise file.error(f"the name {quote(name)} is a duplicate. Give each sequence its own.", number)
        sequences[name] = sequence
        for tag in tags:
            if link := _BCALM_LINK.fullmatch(tag):
                sources.append(name)
                targets.append(link[2])
                lines.append(number)
            elif tag.startswith("L:"):
                raise file.error(f"the link {quote(tag)} is not of the form L:+:name:-.", number)
    return _declared(
        file,
        edges_from_lists(
            file.label,
            sources,
            targets,
            lines=np.array(lines, np.int64),
            nodes=text_array(sequences),
            node_data={"sequence": list(sequences.values())},
            format="bcalm's FASTA" if sources else "FASTA",
        ),
    )


def _declared(file: InputFile, edges: EdgeList) -> EdgeList:
    if not edges.nodes:
        raise file.error("it has no segments.")
    edges.ends(edges.nodes, "the file's segments")
    file.notes.describe(file.role, edges.format, counted(len(edges.nodes), "sequence"), quote(edges.nodes[0].as_py()))
    return edges
