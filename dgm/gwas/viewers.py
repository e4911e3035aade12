"""Files to drop on Phandango and iTOL, two viewers of trees with data beside them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.association.mixed.traits import MixedTrait
from dgm.core.sample_tree import SampleTree
from dgm.gwas.annotation.locating import NodeSites
from dgm.io.export import to_tsv

FOLDERS = ("phandango", "itol")
#: A browser draws no more with ease.
_PLOTTED_NODES = 20_000
#: Okabe and Ito's colours, for the largest lineages and for loci.
_COLOURS = ["#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#f0e442", "#000000"]


@dataclass(frozen=True)
class TraitTracks:
    trait: MixedTrait
    #: For each locus of the headline, its name and who carries it (samples,).
    carriers: dict[str, np.ndarray]


def file_stem(number: int, trait: str) -> str:
    """What the files of a `trait` are called. Its `number`, from 0, keeps like names apart."""
    return f"{number + 1}_{re.sub(r'[^A-Za-z0-9_-]', '_', trait)[:40]}"


def tree_files(
    samples: list[str], tree: SampleTree, lineages: np.ndarray, tracks: list[TraitTracks]
) -> dict[str, bytes]:
    """The files about the samples, by their paths in the result.

    Args:
        samples: Their names.
        tree: Theirs.
        lineages: (samples,) From 1.
        tracks: By trait.
    """
    newick = tree.newick(samples).encode()
    n_coloured = min(len(_COLOURS), int(lineages.max()))
    labels = [f"lineage {number + 1}" for number in range(n_coloured)]
    files = {
        "phandango/tree.nwk": newick,
        "phandango/samples.csv": _phandango_table(samples, lineages, tracks),
        "itol/tree.nwk": newick,
        "itol/lineages.txt": _colour_strip("lineage", samples, lineages - 1, labels, _COLOURS[:n_coloured]),
    }
    for number, track in enumerate(tracks):
        trait = track.trait
        stem = f"itol/{file_stem(number, trait.name)}"
        greys = ["#" + f"{round(shade):02x}" * 3 for shade in np.linspace(225, 30, len(trait.labels))]
        files[f"{stem}.txt"] = _colour_strip(trait.name, samples, trait.levels, trait.labels, greys)
        if track.carriers:
            files[f"{stem}_loci.txt"] = _carrier_symbols(samples, track)
    return files


def manhattan_file(log10_p: np.ndarray, sites: NodeSites, contigs: dict[str, int]) -> bytes:
    """The best nodes as a .plot file for Phandango, which lays the contigs end to end.

    Args:
        log10_p: (nodes,) Of one trait.
        sites: Where the nodes lie.
        contigs: The reference's with their lengths. Without one, each contig ends at its last node.
    """
    placed = np.flatnonzero(sites.positions.is_valid().to_numpy(zero_copy_only=False))
    places = pa.table(sites.columns(placed))
    if not contigs:
        last_nodes = places.group_by("contig", use_threads=False).aggregate([("position", "max")]).sort_by("contig")
        contigs = dict(zip(last_nodes["contig"].to_pylist(), last_nodes["position_max"].to_pylist(), strict=True))
    best = np.argsort(log10_p[placed].round(6), kind="stable")[:_PLOTTED_NODES]
    places = places.take(best)
    starts = np.cumsum([0, *contigs.values()])[pc.index_in(places["contig"], pa.array(list(contigs))).to_numpy()]
    bases = starts + places["position"].to_numpy()
    points = sorted(zip(bases.tolist(), np.abs(log10_p[placed[best]]).tolist(), strict=True))
    rows = [f"1\t.\t{base}\t{height:.3f}\t{height:.3f}\t0\n" for base, height in points]
    return "".join(["#CHR\tSNP\tBP\tminLOG10(P)\tlog10(p)\tr^2\n", *rows]).encode()


def _phandango_table(samples: list[str], lineages: np.ndarray, tracks: list[TraitTracks]) -> bytes:
    headers = ["sample", "lineage"]
    columns = [samples, lineages.astype(str)]
    for track in tracks:
        headers += [track.trait.name, *(f"{track.trait.name} {name}" for name in track.carriers)]
        # Level -1, for no value, takes the last label.
        columns.append(np.array([*track.trait.labels, "NA"])[track.trait.levels])
        columns += [np.where(carriers, "present", "absent") for carriers in track.carriers.values()]
    sheet = to_tsv(pa.table(columns, [header.replace(",", "") for header in headers])).decode()
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(csv.reader(io.StringIO(sheet), delimiter="\t"))
    return text.getvalue().encode()


def _colour_strip(title: str, samples: list[str], classes: np.ndarray, labels: list[str], colours: list[str]) -> bytes:
    """A sample whose class has no label stays blank."""
    settings = [
        ("LEGEND_TITLE", title),
        ("LEGEND_SHAPES", *[1] * len(labels)),
        ("LEGEND_COLORS", *colours),
        ("LEGEND_LABELS", *labels),
    ]
    shown = zip(samples, classes.tolist(), strict=True)
    rows = [(sample, colours[number], labels[number]) for sample, number in shown if 0 <= number < len(labels)]
    return _dataset("DATASET_COLORSTRIP", title, settings, rows)


def _carrier_symbols(samples: list[str], track: TraitTracks) -> bytes:
    """iTOL fills a symbol for 1, and draws none for -1."""
    n_loci = len(track.carriers)
    settings = [
        ("FIELD_SHAPES", *[1] * n_loci),
        ("FIELD_LABELS", *track.carriers),
        ("FIELD_COLORS", *(_COLOURS[locus % len(_COLOURS)] for locus in range(n_loci))),
    ]
    marks = np.where(np.column_stack(list(track.carriers.values())), 1, -1).tolist()
    rows = [(sample, *row) for sample, row in zip(samples, marks, strict=True)]
    return _dataset("DATASET_BINARY", f"{track.trait.name} loci", settings, rows)


def _dataset(kind: str, title: str, settings: Sequence[Sequence[object]], rows: Sequence[Sequence[object]]) -> bytes:
    head = [(kind,), ("SEPARATOR TAB",), ("DATASET_LABEL", title), ("COLOR", _COLOURS[1])]
    return _lines([*head, *settings, ("DATA",), *rows])


def _lines(rows: Iterable[Sequence[object]]) -> bytes:
    return "".join("\t".join(re.sub(r"[\t\r\n]", " ", str(cell)) for cell in row) + "\n" for row in rows).encode()
