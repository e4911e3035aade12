"""The first stage: tasks that read assemblies, and store the super-k-mers of each batch by bin."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial

from dgm.core.checks import require_memory
from dgm.core.errors import InputError
from dgm.core.notes import Notes
from dgm.core.tasks import batches, check_stop
from dgm.io.genomes.assemblies import (
    Assemblies,
    AssemblyFile,
    check_names,
    is_assembly_name,
    report_others,
    require_some,
)
from dgm.io.genomes.fasta import parse_assembly
from dgm.io.storage import stem
from dgm.io.text.archives import explaining_damage, open_zip, tar_members
from dgm.io.text.file import InputFile, is_compressed, is_hidden
from dgm.pangenome.algorithms.binning import BATCH, Binner, SuperKmers
from dgm.runtime.method import TaskInputError
from dgm.runtime.run import Run
from dgm.runtime.shuffle import write_sorted
from dgm.runtime.store import Store

BINS = "bins"
_MEMORY_FOR_A_BYTE = 4
#: Each task that shares a tar archive decompresses all of it.
_MOST_TASKS_FOR_A_TAR = 8
_NAMED_FAULTS = 20


@dataclass(frozen=True)
class GenomeSize:
    sample: str
    label: str
    contigs: int
    bases: int
    other_letters: int


@dataclass
class Batch:
    """Up to BATCH genomes, and the parts with their distinct super-k-mers."""

    name: str
    genomes: list[GenomeSize] = field(default_factory=list)
    parts: list[str] = field(default_factory=list)
    n_rows: int = 0


@dataclass
class Binned:
    batches: list[Batch] = field(default_factory=list)
    #: The files of an archive that are not assemblies.
    others: list[str] = field(default_factory=list)
    #: Why each refused file was refused. Reading goes on past them, so that one run names them all.
    faults: list[str] = field(default_factory=list)

    @property
    def genomes(self) -> list[GenomeSize]:
        return [genome for batch in self.batches for genome in batch.genomes]


def read_assemblies(run: Run, assemblies: Assemblies, k: int) -> Binned:
    """The stage, as a step of a `run`. It refuses `assemblies` that are faulty, or that have no `k`-mer."""
    binned = run.step("binned", Binned, partial(_bin_all, run, assemblies, k))
    with _blaming_the_input():
        check_names((genome.sample, genome.label) for genome in binned.genomes)
        report_others(assemblies.others + binned.others, (genome.sample for genome in binned.genomes), run.notes)
    if not any(batch.n_rows for batch in binned.batches):
        raise TaskInputError(f"No assembly has {k} bases of A, C, G and T in a row. Give a smaller -k.")
    return binned


def _bin_all(run: Run, assemblies: Assemblies, k: int) -> Binned:
    """How many tasks share an archive depends on the cluster, but its batches do not."""
    for location in [*assemblies.tars[:1], *(file.location for file in assemblies.files[:1])]:
        folder, _, name = location.rpartition("/")
        run.executor.check_readable(Store(folder or "/"), name)
    n_turns = max(1, min(_MOST_TASKS_FOR_A_TAR, run.executor.slots // max(1, len(assemblies.tars))))
    jobs = [
        partial(bin_tar, run.work, f"tar-{number:06}", tar, turn, n_turns, k)
        for number, tar in enumerate(assemblies.tars)
        for turn in range(n_turns)
    ]
    for rows in batches(len(assemblies.files), BATCH):
        jobs.append(partial(bin_files, run.work, f"files-{rows.start:09}", assemblies.files[rows.start : rows.stop], k))
    results = run.executor.run("Reading the assemblies", jobs)
    if faults := sorted(fault for result in results for fault in result.faults):
        raise TaskInputError(_refusal(faults))
    found = sorted((batch for result in results for batch in result.batches), key=lambda batch: batch.name)
    return Binned(found, [path for result in results for path in result.others])


def _refusal(faults: list[str]) -> str:
    if len(faults) == 1:
        return faults[0]
    rest = ["and more."] if len(faults) > _NAMED_FAULTS else []
    return "\n".join([f"{len(faults):,} files are refused:", *faults[:_NAMED_FAULTS], *rest])


class _OpenBatch:
    def __init__(self, store: Store, name: str, k: int, result: Binned) -> None:
        self._store = store
        self._binner = Binner(k)
        self.batch = Batch(name)
        self._result = result

    def add(self, sample: str, label: str, read: Callable[[], bytes]) -> None:
        check_stop()
        try:
            if is_compressed(content := read()):
                content = _read(label, content)
            genome = parse_assembly(content, label)
        except InputError as error:
            self._result.faults.append(str(error))
            return
        for found in self._binner.add(len(self.batch.genomes), genome.bases, genome.stops):
            self._write(found)
        size = len(genome.bases) + genome.n_other_letters
        self.batch.genomes.append(GenomeSize(sample, label, genome.n_contigs, size, genome.n_other_letters))

    def close(self) -> None:
        """A batch commits itself, since one task may make many."""
        if not self._result.faults:
            self._write(self._binner.take())
            self._store.commit(f"{BINS}/{self.batch.name}", self.batch)
            self._result.batches.append(self.batch)

    def _write(self, found: SuperKmers) -> None:
        columns = {"head": found.heads, "tail": found.tails, "genomes": found.genomes}
        prefix = f"{BINS}/{self.batch.name}-{len(self.batch.parts)}"
        self.batch.parts.append(write_sorted(self._store, prefix, found.bins, columns))
        self.batch.n_rows += len(found.bins)


@contextmanager
def _blaming_the_input() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise TaskInputError(str(error)) from None


def _require_memory(size: int, label: str) -> None:
    require_memory(_MEMORY_FOR_A_BYTE * size, f"{label}: reading it", "Is it one genome's assembly?")


def _read(location: str, content: bytes | None = None) -> bytes:
    return InputFile(location, "assembly", Notes(quiet=True), content).read_bytes(_MEMORY_FOR_A_BYTE)


def bin_files(store: Store, name: str, files: list[AssemblyFile], k: int) -> Binned:
    """Task: one batch of files, unless it is committed."""
    if done := store.committed(f"{BINS}/{name}", Batch):
        return Binned([done])
    result = Binned()
    batch = _OpenBatch(store, name, k, result)
    with _blaming_the_input(), ExitStack() as stack:
        opened = cache(lambda location: stack.enter_context(open_zip(location)))

        def read(file: AssemblyFile) -> bytes:
            if file.member is None:
                return _read(file.location)
            _require_memory(opened(file.location).getinfo(file.member).file_size, file.label)
            with explaining_damage(file.label):
                return opened(file.location).read(file.member)

        for file in files:
            batch.add(file.sample, file.label, partial(read, file))
    batch.close()
    return result


def bin_tar(store: Store, name: str, location: str, turn: int, n_turns: int, k: int) -> Binned:
    """Task: every `n_turns`-th batch of a tar archive. Unpacking it first would take as long, and much disk."""
    result = Binned()
    count = 0
    batch = None
    with _blaming_the_input():
        file = InputFile(location, "assemblies", Notes(quiet=True))
        file.max_expansion = math.inf
        for entry in (entry for entry in tar_members(file) if not is_hidden(entry.name)):
            check_stop()
            label = f"{file.label}/{entry.name}"
            if not is_assembly_name(entry.name):
                result.others.append(label)
                continue
            number, place = divmod(count, BATCH)
            count += 1
            if place == 0 and number % n_turns == turn:
                done = store.committed(f"{BINS}/{name}-{number:06}", Batch)
                result.batches += [done] if done else []
                batch = None if done else _OpenBatch(store, f"{name}-{number:06}", k, result)
            if batch:
                _require_memory(entry.size, label)
                with explaining_damage(file.label):
                    content = entry.read()
                batch.add(stem(entry.name), label, partial(bytes, content))
                if place == BATCH - 1:
                    batch.close()
                    batch = None
        require_some(location, count, result.others)
    if batch:
        batch.close()
    return result if turn == 0 else replace(result, others=[])
