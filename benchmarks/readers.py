"""How the readers grow with their input, and how soon they refuse a file past a limit."""

import gzip
import json
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, execute, timed


def _repeated(line: bytes, megabytes: int) -> bytes:
    """Gzip members may be joined, so a large file costs no more to make than a small one."""
    return gzip.compress(line * (2**20 // len(line)), 1 if len(line) > 9 else 9) * megabytes


#: Each limit, a file past it, and a phrase of the refusal.
OVERSIZED: dict[str, tuple[Callable[[], bytes], str]] = {
    "line length": (lambda: b"a" * (80 << 20), "longer than the limit"),
    "XML nesting": (lambda: b"<graphml>" + b"<graph>" * 100_000, "nesting"),
    "GML nesting": (lambda: b"graph [ " + b"a [ " * 100_000, "nesting"),
    "decompressed size": (lambda: gzip.compress(b"<graphml>") + _repeated(b" ", 4000), "decompressed size"),
    "memory": (lambda: _repeated(b"gene_a\tgene_b\t1\n", 4000), "GB of memory"),
}


def capped_command(folder: Path, kilobytes: int = 2_000_000) -> list[str]:
    dgm = [sys.executable, "-m", "dgm", "dense", str(folder / "input"), "--out", str(folder / "out")]
    return ["sh", "-c", f'ulimit -v {kilobytes}; exec "$@"', "sh", *dgm]


def refusals() -> Iterator[Row]:
    for limit, (make, phrase) in OVERSIZED.items():
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "input").write_bytes(make())
            seconds, done = timed(subprocess.run, capped_command(Path(scratch)), capture_output=True, text=True)
        outcome = "refused" if done.returncode == 2 and phrase in done.stderr else "NOT refused"
        yield Row(f"A file past the limit on {limit}, under a 2 GB cap", f"{outcome} in {seconds:.1f} s")


_BITS = ["\t".join(random.Random(seed).choices("01", k=500)) for seed in range(50)]
_NUMBERS = ",".join(f"{random.Random(seed).random():.4f}" for seed in range(500))
_GRAPH, _PRESENCE = "graphs.read_edges(path, notes)", "presence.read_presence(path, notes)"
_POINTS = '<Graphics><Point GraphRef="n{i}"/><Point GraphRef="n{j}"/></Graphics>'

#: A format's usual number of records, the call that reads it, its head, its record i (j is i // 2), and its tail.
_FORMATS = {
    "edge list": (100_000, _GRAPH, "", "n{i}\tn{j}\t1.5\n", ""),
    "SIF": (20_000, _GRAPH, "", "n{i}\tpp\tn{j}\n", ""),
    "GFA": (20_000, _GRAPH, "", "S\t{i}\tACGTACGT\nL\t{i}\t+\t{j}\t-\t3M\n", ""),
    "FASTA": (20_000, _GRAPH, "", ">{i} L:+:{j}:-\nACGTACGT\n", ""),
    "GML": (5_000, _GRAPH, "graph [\n", "node [ id {i} ]\nedge [ source {i} target {j} ]\n", "]\n"),
    "GraphML": (
        5_000,
        _GRAPH,
        "<graphml><graph>",
        '<node id="{i}"/><edge source="{i}" target="{j}"/>\n',
        "</graph></graphml>",
    ),
    "GPML": (
        2_000,
        _GRAPH,
        "<Pathway>",
        f'<DataNode GraphId="n{{i}}" TextLabel="g{{i}}" Type="GeneProduct"/><Interaction>{_POINTS}</Interaction>\n',
        "</Pathway>",
    ),
    "KGML": (
        2_000,
        _GRAPH,
        "<pathway>",
        '<entry id="{i}" name="hsa:{i}" type="gene"/><relation entry1="{i}" entry2="{j}" type="PPrel"/>\n',
        "</pathway>",
    ),
    "Rtab": (20_000, _PRESENCE, "\t".join(["Gene", *(f"s{i}" for i in range(500))]) + "\n", "n{i}\t{bits}\n", ""),
    "pyseer": (20_000, _PRESENCE, "", "K{i} | " + " ".join(f"s{i}:1" for i in range(30)) + "\n", ""),
    "traits": (5_000, "traits.read_trait_rows(path, 'phenotype', notes)", "sample,y\n", "s{i},{j}\n", ""),
    "omics": (
        300,
        "omics.read_omics(path, 'omics', notes, "
        "omics.SamplesOfTraits(traits.read_trait_rows(path + '.y', 'phenotype', notes), FEATURES), "
        "omics.OmicsChoices())",
        ",".join(["sample", *(f"g{i}" for i in range(500))]) + "\n",
        f"s{{i}},{_NUMBERS}\n",
        "",
    ),
    "OBO": (5_000, "ontology.read_ontologies([path], notes)", "", "[Term]\nid: T:{i}\nname: t\nis_a: T:{j}\n\n", ""),
    "GAF": (
        20_000,
        "annotations.read_annotations(path, 'left', notes, set())",
        "!gaf-version: 2.2\n",
        "DB\tP{j}\tg{j}\tenables\tGO:{i:07}\tPMID:1\tIDA\t\tF\t\t\tprotein\ttaxon:1\t20200101\tDB\t\t\n",
        "",
    ),
    "hyperedges": (20_000, "hyperedges.read_hyperedges(path, notes, weighted=False)", "edge,node\n", "e{j},n{i}\n", ""),
}

# The first read is of a tiny file, so that imports and compiling are not counted.
_MEASURE = """
import json, sys, time
from dgm.core.notes import Notes
from dgm.io.annotations import read as annotations
from dgm.io.graphs import read as graphs
from dgm.io.graphs import hyperedges
from dgm.io.tables import omics
from dgm.io.annotations import ontology
from dgm.io.genomes import presence
from dgm.io.tables import traits
FEATURES = {f"g{i}" for i in range(500)}
peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
seconds, peaks = {}, {}
for path in sys.argv[2:] * 5:
    notes, start = Notes(quiet=True), time.perf_counter()
    eval(sys.argv[1])
    seconds.setdefault(path, []).append(time.perf_counter() - start)
    peaks.setdefault(path, peak())
print(json.dumps([(min(seconds[path]), peaks[path]) for path in sys.argv[3:]]))
"""


def growth() -> Iterator[Row]:
    for name, (usual, call, head, record, tail) in _FORMATS.items():
        with tempfile.TemporaryDirectory() as scratch:
            paths = []
            for size in (10, usual, 10 * usual):
                paths.append(Path(scratch, f"{size}.{name.lower()[:4]}"))
                records = (record.format(i=i, j=i // 2, bits=_BITS[i % 50]) for i in range(size))
                paths[-1].write_text(head + "".join(records) + tail)
                Path(f"{paths[-1]}.y").write_text("sample,y\n" + "".join(f"s{i},{i}\n" for i in range(size)))
            small, large = json.loads(execute(sys.executable, "-c", _MEASURE, call, *paths).stdout)
        yield Row(
            f"{name}: {10 * usual:,} records / {usual:,}",
            f"time {large[0] / small[0]:.1f}×, peak memory {large[1] / small[1]:.1f}×",
        )


_NODES, _SAMPLES, _PARTS = 100_000, 2_000, 10
_PACK = """
import json, sys, time
import dask.dataframe as dd, numpy as np, pyarrow.dataset as ds, xarray
from distributed import Client
from dgm.core.notes import Notes
from dgm.io.genomes.presence import read_presence
peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e6
with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
    parts, store = sys.argv[2:]
    before, start, cpu = peak(), time.perf_counter(), time.process_time()
    bits = read_presence(eval(sys.argv[1]), Notes(scheduler=client.get)).bits
    used = [time.perf_counter() - start, time.process_time() - cpu, peak() - before]
print(json.dumps([*used, int(np.bitwise_count(bits).sum())]))
"""
_PARTITIONED = {
    "Parquet parts": "parts",
    "a pyarrow dataset": "ds.dataset(parts)",
    "a Dask dataframe": "dd.read_parquet(parts)",
    "a Zarr store": "store",
    "an xarray in Dask": "xarray.open_zarr(store, consolidated=False)",
}


def partitioned_presence() -> Iterator[Row]:
    """What the driver spends while two workers pack a presence table."""
    import dask.array
    import xarray

    flags = dask.array.random.default_rng(0).integers(0, 2, (_NODES, _SAMPLES), "int8", chunks=(_NODES // _PARTS, -1))
    names = {"node": [f"n{i}" for i in range(_NODES)], "sample": [f"s{i}" for i in range(_SAMPLES)]}
    array = xarray.DataArray(flags, {dim: np.array(each, object) for dim, each in names.items()}, name="presence")
    with tempfile.TemporaryDirectory() as scratch:
        parts, store, step, total = Path(scratch, "parts"), Path(scratch, "zarr"), _NODES // _PARTS, 0
        parts.mkdir()
        array.to_zarr(store, consolidated=False)
        for number in range(_PARTS):
            part = array[number * step : (number + 1) * step].to_pandas()
            part.to_parquet(parts / f"part.{number}.parquet")
            total += int(part.to_numpy().sum())
        for name, source in _PARTITIONED.items():
            seconds, cpu, grown, found = json.loads(execute(sys.executable, "-c", _PACK, source, parts, store).stdout)
            yield Row(
                f"Presence of {_NODES:,} nodes × {_SAMPLES:,} samples from {name}, on 2 workers",
                f"{seconds:.1f} s; driver {cpu:.1f} s of CPU, +{grown:.2f} GB" + "; WRONG bits" * (found != total),
            )


BENCHMARKS = [refusals, growth, partitioned_presence]
