"""Dask dataframes, Parquet parts, pyarrow datasets and xarray give what the same table in one file gives."""

import json
import shutil

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import dgm
from dgm.core.errors import InputError
from dgm.core.graph import text_array
from dgm.core.native.bits import unpack, words_for
from dgm.core.notes import Notes
from dgm.io.annotations.read import read_annotations, read_gene_list
from dgm.io.genomes.assemblies import are_assemblies
from dgm.io.genomes.presence import read_presence
from dgm.io.genomes.variants import read_variants
from dgm.io.graphs.labelled import read_graphs
from dgm.io.graphs.node_tables import read_node_weights
from dgm.io.graphs.read import as_graph_list, read_edges
from dgm.io.tables import labelled_arrays
from dgm.io.tables.omics import OmicsChoices, read_omics
from dgm.io.tables.omics_layouts import SamplesOfTraits
from dgm.io.tables.traits import read_sample_table, read_trait_rows
from dgm.runtime.result import lazy_frame
from tests import examples
from tests.conftest import require_module

pytestmark = pytest.mark.filterwarnings("ignore:.*Zarr V3 specification")

RNG = np.random.default_rng(0)
SAMPLES = [f"s{number}" for number in range(6)]
#: Numbers for names, so that an index or a key would pass for an end.
EDGES = pd.DataFrame({"u": [7, 9, 0, 0, 1, 8, 3, 2, 4, 6, 5, 7], "v": [8, 10, 1, 2, 2, 9, 4, 3, 5, 7, 6, 9]})
WEIGHTED = EDGES.assign(weight=np.arange(12) + 0.5)
PRESENCE = pd.DataFrame(RNG.integers(0, 2, (12, 6)), pd.Index(RNG.permutation(12), name="node"), SAMPLES)
OMICS = pd.DataFrame(RNG.normal(size=(6, 4)).round(3), pd.Index(SAMPLES, name="sample"), list("abcd"))
TRAITS = pd.DataFrame({"sample": SAMPLES, "phenotype": [1, 0] * 3})


def forms(table, folder):
    """The table in every partitioned form. Its index is no part of it."""
    lazy = dd.from_pandas(table, npartitions=3)
    lazy.to_parquet(folder / "dask", write_metadata_file=True)
    (folder / "dask" / "_SUCCESS").touch()
    (folder / "dask" / ".part.0.parquet.crc").write_bytes(b"crc")
    table.assign(batch=np.arange(len(table)) % 2).to_parquet(folder / "hive", partition_cols=["batch"])
    table.to_csv(folder / "indexed.csv")
    (odd := folder / "odd").mkdir()
    first, rest = table.iloc[:2], table.iloc[2:].sample(frac=1, random_state=0)
    first.astype("category").to_parquet(odd / "a.parquet")
    rest[rest.columns[::-1]].astype(dict.fromkeys(rest.select_dtypes(int), float)).to_parquet(odd / "b.pq")
    pq.write_table(pa.table({"other": pa.nulls(0)}), odd / "0.parquet")
    return {
        "dask": lazy,
        "empty partitions": dd.concat([lazy.map_partitions(lambda each: each[:0]), lazy]),
        "restarting index": lazy.reset_index(drop=True),
        "read_csv": dd.read_csv(folder / "indexed.csv"),
        "folder": folder / "dask",
        "pattern": str(folder / "dask" / "*"),
        "list": sorted((folder / "dask").glob("*.parquet"), reverse=True),
        "hive": folder / "hive",
        "hive pattern": str(folder / "hive" / "*" / "*.parquet"),
        "unlike parts": odd,
        "dataset": ds.dataset(folder / "dask"),
        "hive dataset": ds.dataset(folder / "hive", partitioning="hive"),
        "filtered dataset": ds.dataset(folder / "hive", partitioning="hive").filter(ds.field("batch") < 9),
        "dataset in memory": ds.dataset(pa.Table.from_pandas(table)),
        "without metadata": pq.read_table(folder / "dask").replace_schema_metadata(),
    }


def edges_of(source, **choices):
    edges = read_edges(source, Notes(choices=choices))
    weights = [None] * len(edges.sources) if edges.weights is None else edges.weights.tolist()
    ends = map(frozenset, zip(edges.sources.to_pylist(), edges.targets.to_pylist(), strict=True))
    return dict(zip(ends, weights, strict=True))


def carriers_of(source, notes=None, **options):
    read = read_presence(source, notes or Notes(), **options)
    flags = unpack(read.bits, len(read.samples))
    rows = zip(read.nodes.to_pylist(), flags, strict=True)
    return sorted(read.samples), {node: set(np.array(read.samples)[row]) for node, row in rows}


def values_of(source):
    notes = Notes()
    read = read_omics(
        source, "omics", notes, SamplesOfTraits(read_trait_rows(TRAITS, "phenotype", notes), set()), OmicsChoices()
    )
    return pd.DataFrame(read.values, read.features.to_pylist(), read.samples).stack().to_dict()


def traits_of(source):
    table = read_sample_table(source, "phenotype", Notes(), SAMPLES, "presence")
    return table.binary(table.trait_column(None), None)


def terms_of(source):
    read = read_annotations(source, "left", Notes(), {"GO:1", "GO:2"})
    return sorted(zip(read.genes.to_pylist(), read.terms.to_pylist(), strict=True))


def genes_of(source):
    return sorted(read_gene_list(source, Notes()))


@pytest.mark.parametrize(
    ("read", "table"),
    [
        (edges_of, EDGES),
        (edges_of, WEIGHTED),
        (carriers_of, PRESENCE.reset_index()),
        (values_of, OMICS.reset_index()),
        (values_of, OMICS.T.rename_axis(index="gene", columns=None).reset_index()),
        (traits_of, TRAITS),
        (terms_of, pd.DataFrame({"entrez": [5, 3, 1, 0], "go": ["GO:1", "GO:2"] * 2})),
        (genes_of, pd.DataFrame({"gene": ["TP53", "MDM2", "ATM", "HLA-A*02"]})),
    ],
)
def test_every_form_reads_as_the_plain_file(read, table, tmp_path):
    table.to_csv(tmp_path / "plain.csv", index=False)
    expected = read(tmp_path / "plain.csv")
    for name, source in forms(table, tmp_path).items():
        assert read(source) == expected, name


def test_an_index_is_never_data_and_may_be_the_names(tmp_path):
    def stored(table):
        dd.from_pandas(table, npartitions=2, sort=False).to_parquet(tmp_path / "parts", overwrite=True)
        table.to_parquet(tmp_path / "one.parquet")
        return [table, dd.from_pandas(table, npartitions=2, sort=False), tmp_path / "parts", tmp_path / "one.parquet"]

    named = WEIGHTED.rename(columns={"u": "source", "v": "target"})
    for table, plain in (
        (WEIGHTED.set_index("u"), WEIGHTED),
        (EDGES.set_index("u"), EDGES),
        (EDGES.rename_axis("edge_id"), EDGES),
        (named.drop(columns="weight").rename_axis("serial"), EDGES),
        (named.set_index("target"), WEIGHTED),
    ):
        assert all(edges_of(each) == edges_of(plain) for each in stored(table)), table
    assert edges_of(WEIGHTED.set_index(["u", "v"])) == edges_of(WEIGHTED)
    for table in (PRESENCE, PRESENCE.rename_axis(None)):
        assert all(carriers_of(each) == carriers_of(PRESENCE.reset_index()) for each in stored(table))
    assert all(genes_of(each) == ["a", "b"] for each in stored(pd.DataFrame({"hits": ["a", "b"]}, [4, 9])))
    with pytest.raises(InputError, match="index 'serial' could be an end"):
        edges_of(EDGES.rename_axis("serial"))
    with pytest.raises(InputError, match="either its index or its column 'pattern'"):
        carriers_of(PRESENCE.rename_axis("pattern").reset_index())


def test_row_numbers_are_not_taken_for_numeric_names():
    probes = OMICS.T.set_axis([7, 3, 9, 8]).rename_axis(index="ID_REF", columns=None)
    assert values_of(probes.reset_index()) == values_of(probes)
    weights = pa.Table.from_pandas(pd.DataFrame({"n": [7, 1, 9], "weight": [1, 2, 3]}, [0, 2, 1]))
    assert read_node_weights(weights, Notes(), text_array([1, 7, 9]))[1].to_pylist() == ["7", "1", "9"]
    for table in (PRESENCE.rename_axis("pattern").reset_index(), PRESENCE.rename_axis(None)):
        assert carriers_of(pa.Table.from_pandas(table)) == carriers_of(PRESENCE)
    with pytest.raises(InputError, match="'weight' holds measurements"):
        edges_of(WEIGHTED.set_index("u").rename_axis(None))


def test_one_part_of_dask_and_a_csv_of_it_have_no_index_among_their_ends(tmp_path):
    dd.from_pandas(EDGES, npartitions=1).to_parquet(tmp_path)
    pq.read_table(tmp_path).to_pandas().to_csv(tmp_path / "again.csv")
    assert edges_of(tmp_path / "part.0.parquet") == edges_of(tmp_path / "again.csv") == edges_of(EDGES)
    assert edges_of(tmp_path / "part.0.parquet", columns=["1", "2"]) == edges_of(EDGES)


def test_a_key_is_data_where_the_table_needs_it(tmp_path):
    names = pd.DataFrame({"source": ["007", "a/b", "a/b"], "target": ["x", "y", "007"]})
    names.to_parquet(tmp_path / "names", partition_cols=["source"])
    WEIGHTED.to_parquet(tmp_path / "k=31", partition_cols=["u"])
    TRAITS.to_parquet(tmp_path / "traits", partition_cols=["phenotype"])
    PRESENCE.reset_index().to_parquet(tmp_path / "presence", partition_cols=["node"])
    assert edges_of(tmp_path / "names") == edges_of(names)
    assert edges_of(tmp_path / "k=31") == edges_of(WEIGHTED)
    assert traits_of(tmp_path / "traits") == traits_of(TRAITS)
    assert carriers_of(tmp_path / "presence") == carriers_of(PRESENCE)


def test_parts_are_read_in_the_order_of_their_numbers(tmp_path):
    dd.from_pandas(EDGES, npartitions=12).to_parquet(tmp_path)
    assert read_edges(tmp_path, Notes()).sources.to_pylist() == list(map(str, EDGES.u))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda at: (at / "part.1.parquet").unlink(), "_metadata lists 'part.1.parquet'"),
        (lambda at: shutil.copy(at / "part.1.parquet", at / "part.3.parquet"), "does not list 'part.3.parquet'"),
        (lambda at: (at / "part.1.parquet").write_bytes(b""), "part.1.parquet: the Parquet file is truncated"),
        (lambda at: PRESENCE.rename(columns={"s1": "t"}).to_parquet(at / "part.2.parquet"), "lacks 's1' and adds 't'"),
        (lambda at: (PRESENCE - 1).to_parquet(at / "part.2.parquet"), "part.2.parquet, row 1: sample 's.' has '-1'"),
        (lambda at: (at / "_delta_log").mkdir() or (at / "_delta_log/0.json").touch(), "Delta Lake"),
        (lambda at: (at / "_temporary").mkdir() or (at / "_temporary/0").touch(), "has not finished"),
    ],
)
def test_faulty_folders_are_refused(damage, message, tmp_path):
    dd.from_pandas(PRESENCE, npartitions=3).to_parquet(tmp_path, write_metadata_file=True)
    damage(tmp_path)
    with pytest.raises(InputError, match=message):
        carriers_of(tmp_path)


def test_gaps_and_other_files_are_reported(tmp_path):
    dd.from_pandas(EDGES, npartitions=3).to_parquet(tmp_path)
    (tmp_path / "part.1.parquet").rename(tmp_path / "part.1.csv")
    read_edges(tmp_path, notes := Notes())
    assert notes.dropped == {"files_not_parquet": 1}
    assert "there is no 'part.1.parquet'" in notes.warnings[0]
    with pytest.raises(InputError, match="given twice"):
        edges_of([tmp_path / "part.0.parquet"] * 2)
    with pytest.raises(InputError, match=r"graph table: computing it failed \(ZeroDivisionError"):
        edges_of(dd.from_pandas(EDGES, npartitions=1).map_partitions(lambda _: 1 / 0, meta=EDGES))


def test_folders_keep_their_other_meanings(tmp_path, write):
    write("genomes/a.fa", ">a\nACGT\n")
    EDGES.to_parquet(tmp_path / "genomes/metadata.parquet")
    assert are_assemblies(tmp_path / "genomes")
    with pytest.raises(InputError, match="these are assemblies"):
        read_variants(tmp_path / "genomes", PRESENCE, None, Notes())
    dd.from_pandas(EDGES, npartitions=2).to_parquet(tmp_path / "db/first.parquet", write_metadata_file=True)
    parts = sorted((tmp_path / "db/first.parquet").glob("*.parquet"))
    assert not any(map(are_assemblies, (parts, parts[0].parent, f"{parts[0].parent}/*")))
    assert read_variants(parts[0].parent, PRESENCE, None, Notes(choices={"columns": ["u", "v"]})).graph.n_edges == 12
    dgm.build_pangenome(parts, presence=PRESENCE, out=tmp_path / "pangenome", threads=1, report=False)
    assert read_variants(tmp_path / "pangenome", None, None, Notes()).graph.n_edges == 12

    files = [tmp_path / "db/second.parquet", tmp_path / "db/third.parquet"]
    EDGES[:2].to_parquet(files[0]), EDGES[:3].to_parquet(files[1])
    for source in (tmp_path / "db", f"{tmp_path}/db/*.parquet", [parts, *files]):
        graphs = read_graphs(source, "graphs", notes := Notes(), is_database=True).graphs
        assert {each.name: each.graph.n_edges for each in graphs} == {"first": 12, "second": 2, "third": 3}
        assert not notes.warnings
    assert (as_graph_list(files), as_graph_list(parts)) == (files, [parts])
    EDGES.assign(pathway=["a", "b"] * 6).to_parquet(tmp_path / "hive", partition_cols=["pathway"])
    for is_database, sizes in ((True, [6, 6]), (False, [12])):
        graphs = read_graphs(tmp_path / "hive", "graphs", notes := Notes(), is_database=is_database).graphs
        assert [each.graph.n_edges for each in graphs] == sizes
        assert "'pathway=a', 'pathway=b'" in notes.warnings[0]


def test_only_bits_leave_the_tasks_and_missing_calls_are_counted():
    sizes = []

    def scheduler(graph, keys, **options):
        results = dask.get(graph, keys, **options)
        sizes.extend(batch[1].nbytes for piece in dask.core.flatten(results) for batch in piece.batches)
        return results

    wide = pd.DataFrame(RNG.integers(0, 2, (8, 64)), list("abcdefgh"), dtype=float).rename(columns="s{}".format)
    wide.iloc[[0, 7], 3] = np.nan
    notes = Notes(scheduler=scheduler)
    assert carriers_of(dd.from_pandas(wide, npartitions=2), notes, missing="present") == carriers_of(wide.fillna(1))
    assert (sizes, notes.dropped) == ([4 * 8 * words_for(64)] * 2, {"missing_calls": 2})


def test_the_driver_reads_parts_that_workers_cannot_see(tmp_path):
    def elsewhere(graph, keys, **options):
        folder.rename(tmp_path / "hidden")
        try:
            return dask.get(graph, keys, **options)
        finally:
            (tmp_path / "hidden").rename(folder)

    require_module("xarray")
    dd.from_pandas(PRESENCE, npartitions=2).to_parquet(tmp_path / "parts")
    array_of(PRESENCE).to_zarr(tmp_path / "zarr", consolidated=False)
    for name, source in (("parts", None), ("parts", ds.dataset(tmp_path / "parts")), ("zarr", None)):
        folder, notes = tmp_path / name, Notes(scheduler=elsewhere)
        assert carriers_of(source or folder, notes) == carriers_of(PRESENCE)
        assert "the workers cannot open" in notes.warnings[0]


def test_roarys_table_as_parquet(tmp_path, write):
    text = write("roary.csv", "Gene,Non-unique Gene name,Annotation,No. isolates,a,b\nx,,pump,1,a_1,\ny,,,2,a_2,b_2\n")
    pd.read_csv(text).to_parquet(tmp_path / "roary.parquet")
    dd.from_pandas(pd.read_csv(text), npartitions=2).to_parquet(tmp_path / "parts")
    for source in (tmp_path / "roary.parquet", tmp_path / "parts"):
        assert carriers_of(source) == (["a", "b"], {"x": {"a"}, "y": {"a", "b"}})
        assert read_presence(source, Notes()).annotations == {"x": "pump", "y": ""}


def array_of(table, dims=("node", "sample")):
    import xarray

    return xarray.DataArray(table.to_numpy(), [list(table.index), list(table.columns)], dims, "values")


def test_xarray_in_numpy_dask_and_zarr(tmp_path, monkeypatch):
    require_module("xarray")
    import xarray

    monkeypatch.setattr(labelled_arrays, "_BLOCK_CELLS", 30)
    for read, table, array in (
        (carriers_of, PRESENCE, array_of(PRESENCE)),
        (values_of, OMICS, array_of(OMICS, ("sample", "x"))),
    ):
        store = tmp_path / read.__name__
        array.chunk(4).to_zarr(store, consolidated=False)
        lazy = xarray.open_dataarray(store, engine="zarr", consolidated=False)
        beside = array.drop_vars("sample").assign_coords(sample_id=("sample", SAMPLES))
        for source in (
            array,
            array.T,
            array.chunk(4),
            array.T.chunk(sample=1),
            array.to_dataset(),
            beside,
            store,
            lazy,
        ):
            assert read(source) == read(table)
    gapped = array_of(PRESENCE).where(array_of(PRESENCE) == 1, np.nan).chunk(5) * 2
    assert carriers_of(gapped, missing="absent") == carriers_of(PRESENCE)
    assert values_of(array_of(OMICS, ("x", "y")).T) == values_of(OMICS)
    for source, message in (
        (gapped, "--missing"),
        (array_of(PRESENCE, ("x", "y")), "either of its dimensions 'x', 'y'"),
        (array_of(PRESENCE, ("isolate", "sample")), "either of its dimensions"),
        (array_of(PRESENCE).drop_vars("node"), "'node' has no coordinate"),
        (array_of(PRESENCE).expand_dims("ploidy"), "two dimensions"),
        (xarray.Dataset({"a": gapped, "b": gapped}), "one variable"),
    ):
        with pytest.raises(InputError, match=message):
            carriers_of(source)
    with pytest.raises(InputError, match="presence and omics only"):
        edges_of(gapped)


def test_another_form_is_the_same_run(tmp_path, client):
    require_module("xarray")

    def identity(function, *inputs, **options):
        result = function(*inputs, out=tmp_path / function.__name__, report=False, **options)
        run = json.loads((tmp_path / function.__name__ / "work/run.json").read_text())
        return run["step"]["identity"]["parsed"], result.to_pandas().to_dict()

    lazy = [dd.from_pandas(table, npartitions=2) for table in (EDGES, PRESENCE, TRAITS, OMICS)]
    lazy[1].to_parquet(tmp_path / "presence")
    lazy[3].to_parquet(tmp_path / "omics")
    expected = identity(dgm.significant_subgraphs, EDGES, PRESENCE, TRAITS, threads=1)
    for presence in (lazy[1], tmp_path / "presence", ds.dataset(tmp_path / "presence"), array_of(PRESENCE).T.chunk(4)):
        assert identity(dgm.significant_subgraphs, lazy[0], presence, lazy[2], client=client) == expected
    options = {"expression": "samples-in-rows", "fit": True, "k": 1, "threads": 1}
    expected = identity(dgm.clique_decomposition, {"omics": OMICS}, **options)
    for omics in (sorted((tmp_path / "omics").iterdir()), {"omics": array_of(OMICS, ("sample", "gene"))}):
        assert identity(dgm.clique_decomposition, omics, **options) == expected


def test_to_dask_keeps_its_lists(tmp_path):
    result = examples.dense(threads=1)
    table, lazy = result.to_pandas(), result.to_dask()
    pd.testing.assert_frame_equal(lazy.compute(), table)
    assert (
        lazy.explode("nodes").nodes.value_counts().compute().to_dict() == table.nodes.explode().value_counts().to_dict()
    )
    lazy.to_parquet(tmp_path)
    assert list(map(list, pd.read_parquet(tmp_path).nodes)) == list(table.nodes)
    schema = pa.schema({"nodes": pa.list_(pa.string())})
    assert list(lazy_frame(pa.table, [], schema).compute().columns) == ["nodes"]
