"""The coloured compacted De Bruijn graph on plain strings, and the folder in the same terms."""

import json
import re
from collections import defaultdict
from itertools import product

import pyarrow.parquet as pq


def other_strand(text):
    return text[::-1].translate(str.maketrans("ACGT", "TGCA"))


def canonical(text):
    return min(text, other_strand(text))


def coloured_kmers(genomes, k):
    colours = defaultdict(set)
    for sample, contigs in genomes.items():
        for stretch in re.findall("[ACGT]+", " ".join(contigs).upper()):
            for at in range(len(stretch) - k + 1):
                colours[canonical(stretch[at : at + k])].add(sample)
    return dict(colours)


def unitigs(colours, rule):
    """Each node's sequence and carriers, in order."""

    def successors(kmer):
        return [kmer[1:] + base for base in "ACGT" if canonical(kmer[1:] + base) in colours]

    def extension(kmer):
        path = [kmer]
        while len(following := successors(path[-1])) == 1 and len(successors(other_strand(following[0]))) == 1:
            is_parted = rule == "split" and colours[canonical(following[0])] != colours[canonical(kmer)]
            if is_parted or path[-1][1:] == other_strand(path[-1][1:]):
                break
            if following[0] == kmer:
                return path, True
            path += following
        return path, False

    nodes, seen = {}, set()
    for kmer in sorted(colours):
        if kmer not in seen:
            path, is_ring = extension(kmer)
            if not is_ring:
                path = extension(other_strand(path[-1]))[0]
            seen.update(map(canonical, path))
            join = set.intersection if rule == "all" else set.union
            text = canonical(path[0] + "".join(each[-1] for each in path[1:]))
            nodes[text] = join(*(colours[canonical(each)] for each in path))
    return sorted(nodes.items())


def link(source, leaving, target, entering):
    """The same for a link and for its reading on the other strand."""
    turned = {"+": "-", "-": "+"}
    return min((source, leaving, target, entering), (target, turned[entering], source, turned[leaving]))


def links(sequences, k):
    starting, ending = defaultdict(list), defaultdict(list)
    for node, text in enumerate(sequences):
        for strand, own in (("+", text), ("-", other_strand(text))):
            starting[own[: k - 1]].append((node, strand))
            ending[own[1 - k :]].append((node, strand))
    return sorted({link(*a, *b) for overlap in ending for a, b in product(ending[overlap], starting[overlap])})


def rows(folder, kind):
    return pq.read_table(f"{folder}/{kind}").to_pylist()


def carriers(folder):
    """By node."""
    samples = json.loads((folder / "pangenome.json").read_text())["samples"]
    return {
        row["node"]: {sample for j, sample in enumerate(samples) if row["pattern"][j // 8] >> j % 8 & 1}
        for row in rows(folder, "nodes")
    }


def files(folder):
    """All that must not depend on how the folder was made."""
    paths = [*folder.glob("*/*.parquet"), folder / "pangenome.json", folder / "samples.tsv"]
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}
