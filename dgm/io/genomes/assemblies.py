"""Finds assemblies and their samples' names: in files, folders, globs, archives and lists of paths."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from dgm.core.errors import InputError, counted, examples, quote, sentences
from dgm.core.notes import Notes, digest
from dgm.core.types import Location
from dgm.io.graphs.sequence_graphs import is_fasta
from dgm.io.listing import files_in, is_glob, matches
from dgm.io.storage import absolute, child, exists, is_folder, is_local, is_location, redact, resolve, stem, with_access
from dgm.io.tables.parquet_parts import are_parts
from dgm.io.tables.spreadsheet import spreadsheet_as_text
from dgm.io.tables.table import Table, is_text, read_table
from dgm.io.tables.words import ID_HEADERS, SAMPLE_HEADERS, keyword
from dgm.io.text.archives import is_tar, is_zip, open_zip
from dgm.io.text.file import InputFile, is_hidden

#: Paths of any of the kinds above, or each sample's file by its name.
AssembliesLike: TypeAlias = Location | Sequence[Location] | Mapping[str, Location]

_COMPRESSED = r"(\.(gz|bgz|bz2|xz|zst|zstd))?"
#: NCBI puts a genome's genes beside it, in files that end in _from_genomic.fna.
_ASSEMBLY = re.compile(
    rf".*(?<!_from_genomic)\.(fa|fasta|fna|fas|fsa|fsa_nt|mfa|seq|contigs?){_COMPRESSED}", re.IGNORECASE
)
_NO_ASSEMBLY = re.compile(rf".*\.(faa|pep|fq|fastq){_COMPRESSED}", re.IGNORECASE)
_ANNOTATION = re.compile(rf".*\.(gff3?|gbk|gbff|embl){_COMPRESSED}", re.IGNORECASE)
_PATH_HEADERS = ("path", "paths", "file", "files", "filename", "filepath", "fasta", "assembly", "contigs")
#: A folder that has one of these holds a graph.
_GRAPH_FILES = ("pangenome.json", "graph.edges.dbg", "graph.edges.dbg.gz", "step1")
_CHECKSUMS = ("ETag", "etag", "md5Hash", "crc32c")


@dataclass(frozen=True)
class AssemblyFile:
    sample: str
    location: str
    #: Its name within a zip archive.
    member: str | None = None

    @property
    def label(self) -> str:
        return redact(self.location if self.member is None else child(self.location, self.member))


@dataclass
class Assemblies:
    #: Sorted by sample.
    files: list[AssemblyFile] = field(default_factory=list)
    #: A tar archive can only be read from its start, so what it holds is not known until then.
    tars: list[str] = field(default_factory=list)
    #: The files of folders and zip archives that are not named as assemblies are.
    others: list[str] = field(default_factory=list)
    #: A hash of the content of each location.
    hashes: dict[str, str] = field(default_factory=dict)

    def identity(self) -> list[tuple[str, str]]:
        named = [(file.sample, self.hashes[file.location]) for file in self.files]
        return named + [("", self.hashes[tar]) for tar in self.tars]


def is_assembly_name(path: str) -> bool:
    return _ASSEMBLY.fullmatch(path) is not None


def are_assemblies(inputs: object) -> bool:
    """Whether these are assemblies, as opposed to a graph. Several paths are, unless they are Parquet."""
    if isinstance(inputs, list | tuple) and len(inputs) == 1 and is_location(inputs[0]):
        inputs = inputs[0]
    if isinstance(inputs, Mapping | list | tuple):
        paths = inputs.values() if isinstance(inputs, Mapping) else inputs
        return bool(paths) and all(map(is_location, paths)) and not are_parts(inputs)
    if not is_location(inputs):
        return False
    if is_folder(inputs):
        if any(exists(child(inputs, name)) for name in _GRAPH_FILES) or exists(child(inputs, "work/run.json")):
            return False
        return any(_ASSEMBLY.fullmatch(path) or _NO_ASSEMBLY.fullmatch(path) for path in files_in(inputs))
    if is_glob(inputs):
        return any(map(is_assembly_name, matches(inputs))) or not are_parts(inputs)
    if _is_pipe(inputs):  # A look at it would use it up.
        return False
    file = InputFile(inputs, "input", Notes(quiet=True))
    return is_zip(file) or holds_assemblies(spreadsheet_as_text(file))


def holds_assemblies(file: InputFile) -> bool:
    """Whether a file, of which only the start is looked at, is an assembly, an archive or a list of assemblies."""
    if is_tar(file) or is_zip(file):
        return True
    if is_fasta(file):
        return not re.search(r"^>.* (L:[+-]:|KC:i:)", file.preview, re.MULTILINE)
    return _is_sequence_file(file) or _is_list(file)


def _is_sequence_file(file: InputFile) -> bool:
    is_fastq = re.match(r"@.*\n[A-Za-z.]+(\n\+|\Z)", file.preview) is not None
    return is_fastq or is_fasta(file) or (is_assembly_name(file.label) and not file.preview.strip())


def _is_list(file: InputFile) -> bool:
    """Whether its header says so, or most of its first rows name a sequence file. Two make an edge between genomes."""
    lines = (line.strip(' \t,;"') for line in file.preview.split("\n")[:20] if is_text(file))
    rows = [re.split(r"[\s,;\"]+", line) for line in lines if line and line[0] != "#"]
    header = list(map(keyword, rows[0])) if rows else []
    if len(header) > 1 and header[0] in SAMPLE_HEADERS and header[-1] in _PATH_HEADERS:
        return True
    counts = [sum(map(is_assembly_name, row)) or any(map(_is_other_sequence, row)) for row in rows[1:] or rows]
    return 2 * counts.count(1) > len(counts)


def find_assemblies(inputs: AssembliesLike, notes: Notes) -> Assemblies:
    found = Assemblies()
    if isinstance(inputs, Mapping):
        found.files = [AssemblyFile(str(sample), absolute(path)) for sample, path in inputs.items()]
    else:
        given = [os.fspath(path) for path in ([inputs] if is_location(inputs) else inputs)]  # type: ignore[union-attr]
        for location in given:
            for match in matches(location) if is_glob(location) else [location]:
                _add(found, match, notes)
    check_names([(file.sample, file.label) for file in found.files])
    locations = list({file.location: None for file in found.files}) + found.tars
    with ThreadPoolExecutor(8, "dgm-hash") as pool:
        found.hashes = dict(zip(locations, pool.map(with_access(_hash), locations), strict=True))
    files = sorted(found.files, key=lambda each: each.sample)
    tars = sorted(found.tars, key=found.hashes.__getitem__)
    found = replace(found, files=files, tars=tars)
    path = inputs if is_location(inputs) else sentences(min(locations), "and more" if locations[1:] else "")
    notes.record_file("assemblies", redact(path), digest(found.identity()))
    counts = [counted(len(files), "file"), counted(len(tars), "tar archive")]
    notes.describe(
        "assemblies",
        "FASTA",
        " and ".join(count for count in counts if count[0] != "0"),
        examples(file.sample for file in files[:1]),
    )
    return found


def _add(found: Assemblies, location: str, notes: Notes) -> None:
    if is_assembly_name(location) and not (is_local(location) and is_folder(location)):
        found.files.append(AssemblyFile(stem(location), absolute(location)))
    elif is_folder(location):
        _add_all(found, location, [AssemblyFile(stem(path), path) for path in files_in(location)])
    elif is_zip(file := InputFile(location, "assemblies", Notes(quiet=True), unzip=False)):
        with open_zip(location) as archive:
            names = [
                entry.filename for entry in archive.infolist() if not (entry.is_dir() or is_hidden(entry.filename))
            ]
        _add_all(found, location, [AssemblyFile(stem(name), absolute(location), name) for name in names])
    elif is_tar(file):
        found.tars.append(absolute(location))
    elif _is_sequence_file(file) or not file.preview.strip():
        found.files.append(AssemblyFile(stem(location), absolute(location)))
    else:
        found.files += _listed(file, notes)


def _add_all(found: Assemblies, location: str, files: list[AssemblyFile]) -> None:
    assemblies = [file for file in files if is_assembly_name(file.label)]
    others = [file.label for file in files if not is_assembly_name(file.label)]
    require_some(location, len(assemblies), others)
    found.files += assemblies
    found.others += others


def require_some(location: str, n_assemblies: int, others: list[str]) -> None:
    if not n_assemblies:
        _refuse_lone_reads(others, [])
        raise InputError(
            f"{redact(location)}: it holds no assembly. These are files that end in .fa, .fasta or .fna, compressed or "
            "not. Name other files one by one, or in a list."
        )


def check_names(labelled: Iterable[tuple[str, str]]) -> None:
    """Refuse two files for one sample, given (sample, file)."""
    seen: dict[str, str] = {}
    for sample, label in labelled:
        if not sample.strip():
            raise InputError(f"{label}: its sample has no name.")
        if sample in seen:
            raise InputError(
                f"Two files have the same name, so both would be the sample {quote(sample)}: {seen[sample]} and "
                f"{label}. Remove the duplicate, choose one kind with a pattern such as 'folder/*.fna', or give a list "
                "with a sample's name and a path on each line."
            )
        seen[sample] = label


def report_others(others: list[str], samples: Iterable[str], notes: Notes) -> None:
    _refuse_lone_reads(others, samples)
    notes.drop(
        "files_not_assemblies",
        len(others),
        f"Passed over {counted(len(others), 'file')} whose name does not end as an assembly's does (.fa, .fasta, "
        f".fna): {examples(sorted(path.rpartition('/')[2] for path in others))}.",
    )


def _refuse_lone_reads(others: list[str], samples: Iterable[str]) -> None:
    """Proteins and reads may lie beside their sample's assembly. Without one, a sample would be lost."""
    known = set(samples)
    for path in filter(_NO_ASSEMBLY.fullmatch, others):
        name = stem(path)
        owners = {name, *(name[: cut.start()] for cut in re.finditer("[._-]", name))}
        # NCBI's names are protein.faa, or X_protein.faa beside X_genomic.fna.
        if name != "protein" and not known & {*owners, *(f"{owner}_genomic" for owner in owners)}:
            what = "reads" if re.search(r"\.f(ast)?q", path, re.IGNORECASE) else "protein"
            raise InputError(
                f"{path}: by its name it holds {what}, and there is no assembly of that sample. Add its assembly, "
                "move the file away, or choose the assemblies with a pattern such as 'folder/*.fna'."
            )


def _listed(file: InputFile, notes: Notes) -> Iterator[AssemblyFile]:
    """A path on each line, with or without a sample's name. DBGWAS's strains file is such a list."""
    if re.match(r"\s*(LOCUS |ID   |##gff)", file.preview):
        raise file.error("this is an annotation, not FASTA. Give each assembly as a FASTA file.")
    # A line with spaces is one path if it starts as paths do.
    has_spaced_paths = all(
        re.match(r"[^\s,;]*/|#|$", line) for line in file.preview.split("\n")[1:-1] or [file.preview]
    )
    table = read_table(file, "list", notes, _is_list_header, spaces=not has_spaced_paths).without_row_names()
    column = _path_column(table)
    if not len(table) or (column is None and table.width > 2):
        raise file.error("it is not FASTA, an archive, or a list of assemblies with a column of paths.")
    column = table.width - 1 if column is None else column
    paths = table.names(column, "path").to_pylist()
    others = [j for j in range(table.width) if j != column]
    headed = [j for j in others if table.header and keyword(table.header[j]) in ID_HEADERS]
    samples = table.names((headed or others)[0], "sample's name").to_pylist() if others else map(stem, paths)
    for row, (sample, path) in enumerate(zip(samples, paths, strict=True)):
        yield AssemblyFile(sample, _located(path, file, table, row))


def _path_column(table: Table) -> int | None:
    """Samples may be named as files too. Their paths then come later."""
    for is_named in (is_assembly_name, _is_other_sequence):
        if named := [j for j in range(table.width) if any(map(is_named, table.column(j)[:20].to_pylist()))]:
            return named[-1]
    return table.find(*_PATH_HEADERS)


def _is_other_sequence(path: str) -> bool:
    return bool(_NO_ASSEMBLY.fullmatch(path) or _ANNOTATION.fullmatch(path))


def _is_list_header(row: list[str], _below: list[list[str]]) -> bool:
    is_worded = any(keyword(cell) in (*_PATH_HEADERS, *ID_HEADERS) for cell in row)
    return is_worded and not any(is_assembly_name(cell) or "/" in cell for cell in row)


def _located(path: str, file: InputFile, table: Table, row: int) -> str:
    """A relative path starts from the list's folder or from the working one, whichever has the file."""
    if not is_local(path):
        return path
    is_relative = not path.startswith(("/", "~", "file://"))
    beside = child(absolute(file.location).rpartition("/")[0], path.removeprefix("./")) if is_relative else path
    places = {os.path.realpath(place) if is_local(place) else place for place in map(absolute, (path, beside))}
    present = sorted(filter(exists, places))
    if not present:
        raise table.error(f"there is no file {quote(path)}. A list of assemblies has a path on each line.", row)
    if len(present) > 1:
        raise table.error(f"{quote(path)} could be {' or '.join(map(redact, present))}. Write the whole path.", row)
    return present[0]


def _is_pipe(location: Location) -> bool:
    is_special = is_local(location) and exists(location) and not os.path.isfile(absolute(location))  # noqa: PTH113
    return location == "-" or is_special


def _hash(location: str) -> str:
    """An object store's own checksum spares the driver a download."""
    filesystem, path = resolve(location)
    if _is_pipe(location):
        raise InputError(f"{redact(location)}: an assembly must be a file, since it is read more than once.")
    try:
        about = {} if is_local(location) else filesystem.info(path)
        if checksum := next(filter(None, map(about.get, _CHECKSUMS)), None):
            return digest(checksum, about.get("size"))
        with filesystem.open(path, "rb") as file:
            hasher = hashlib.sha256()
            while chunk := file.read(1 << 20):
                hasher.update(chunk)
            return hasher.hexdigest()
    except FileNotFoundError:
        raise InputError(f"{redact(location)}: no such file. Check the path given as an assembly.") from None
    except Exception as error:  # Each fsspec backend has its own exceptions.
        raise InputError(f"{redact(location)}: it cannot be read ({redact(error)}).") from None
