"""Which runs are the same run, and that no result is mixed with another or lost."""

import gc
import itertools
import pickle
import shutil
from contextlib import suppress
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.cli.main import cli
from dgm.cliques.simulate import tf_like
from dgm.core.graph import text_array
from dgm.core.notes import content_hash
from dgm.dense import api as dense_api
from dgm.runtime.executor import _Threads
from dgm.runtime.store import Store
from tests.examples import EXAMPLES, PLAIN_NAMES
from tests.release import stored

OTHER_NAMES = [*PLAIN_NAMES[:4], "y", "z"]


@pytest.fixture
def study(write):
    """The gene goes with the trait only because both go with the site."""
    site, country = np.arange(40) // 20, np.arange(40) % 2
    carriers, cases = np.isin(np.arange(40), [*range(16), 20, 21]), np.isin(np.arange(40), [*range(2, 18), 22, 23])
    samples = pd.Index([f"s{index}" for index in range(40)], name="sample")
    presence = pd.DataFrame([carriers, ~carriers], ["gene", "rest"], samples).astype(int)
    traits = pd.DataFrame(
        {"phenotype": cases.astype(int), "site": site, "country": country, "both": 2 * site + country}
    )
    files = write("p.tsv", presence.to_csv(sep="\t")), write("t.csv", traits.set_index(samples).to_csv())
    return [
        write("e.tsv", "gene\trest\n"),
        "--presence",
        files[0],
        "--phenotype",
        files[1],
        "--alpha",
        1,
        "--no-report",
    ]


@pytest.fixture
def titles(monkeypatch):
    """Of the batches of tasks that have run."""
    seen, original = [], _Threads.run_until
    monkeypatch.setattr(
        _Threads, "run_until", lambda self, title, *rest: seen.append(title) or original(self, title, *rest)
    )
    return seen


@pytest.mark.parametrize("method", sorted(EXAMPLES.keys() - {"index"}))
def test_other_input_is_another_run(method, tmp_path):
    first = list(EXAMPLES[method](out=tmp_path, report=False))
    with pytest.raises(dgm.InputError, match="input was different"):
        EXAMPLES[method](OTHER_NAMES, out=tmp_path, report=False)
    assert list(dgm.load(tmp_path)) == first


def test_one_changed_value_is_another_run(command, study, tmp_path):
    assert command("significant", *study, out=tmp_path / "out").status == 0
    for path, role in ((study[2], "presence"), (study[4], "phenotype")):
        text = path.read_text()
        path.write_text(text.replace("gene\t1", "gene\t0").replace("s0,0", "s0,1"))
        assert f"its {role} input was different" in command("significant", *study, out=tmp_path / "out").stderr
        path.write_text(text)


def test_content_hashes_tell_cells_apart():
    columns = [["ab", "c"], ["a", "bc"], ["abc", ""], ["abc"], []]
    assert len({content_hash(text_array(column)) for column in columns}) == len(columns)
    assert content_hash(text_array(["x", "ab", "c"])[1:]) == content_hash(text_array(["ab", "c"]))


def test_the_same_input_in_other_bytes_resumes(command, study, write, tmp_path, titles):
    groups = pd.read_csv(study[4])[["sample", "site"]]
    first = command("significant", *study, "--strata", write("groups.csv", groups.to_csv(index=False)))
    assert [title for title in titles if title.startswith("Testing subgraphs")]
    titles.clear()
    moved = write("elsewhere/sites.tsv", groups[::-1].to_csv(index=False, sep="\t", lineterminator="\r\n"))
    assert command("significant", *study, "--strata", moved, out=first.out).summary["n_strata"] == 2
    assert not [title for title in titles if title.startswith("Testing subgraphs")]


def test_the_same_bytes_read_in_another_way_are_another_run(command, write):
    options = "--unweighted", "--epsilon", 0, "--no-report"
    first = command("dense", write("net.txt", "a\tx\tb\nb\tx\tc\n"), *options)
    second = command("dense", write("net.sif", "a\tx\tb\nb\tx\tc\n"), *options, out=first.out)
    assert (first.status, second.status, "its graph input was different" in second.stderr) == (0, 2, True)


def test_a_folder_that_is_known_by_bytes_is_checked_against_what_is_read(monkeypatch):
    expected = stored.unpack(stored.ARCHIVES / "version-1.tar.gz")["significant"]
    monkeypatch.setattr("dgm.io.genomes.variants.select_samples", lambda bits, *_: bits[::-1].copy())
    with pytest.raises(dgm.InputError, match="read differently"):
        stored.run("significant", out=f"{stored.ROOT}/significant")
    assert stored.contents(dgm.load(f"{stored.ROOT}/significant")) == expected


@pytest.mark.parametrize("method", ["significant", "dense", "correlated", "cliques", "match"])
def test_a_released_folder_resumes_without_searching_again(method, titles):
    stored.unpack(stored.ARCHIVES / "version-1.tar.gz")
    for _ in range(2):
        stored.run(method, out=f"{stored.ROOT}/{method}")
    assert [
        title
        for title in titles
        if not title.startswith(("Grouping", "Listing", "Checking the p-values", "Solving small"))
    ] == []


def test_another_version_of_the_algorithm_is_another_run(tmp_path, monkeypatch):
    EXAMPLES["dense"](out=tmp_path, report=False)
    monkeypatch.setattr(dense_api, "METHOD", replace(dense_api.METHOD, algorithm=2))
    with pytest.raises(dgm.InputError, match="version 1 of the algorithm"):
        EXAMPLES["dense"](out=tmp_path, report=False)


@pytest.mark.parametrize("overwrites", [True, False])
def test_a_crash_at_any_write_leaves_one_whole_result(tmp_path, monkeypatch, overwrites):
    def whole(folder):
        result = dgm.load(folder)
        return result.summary["message"], list(result), result.to_pandas().to_csv(), result.loci().to_csv()

    def second(out, **options):
        return EXAMPLES["significant"](OTHER_NAMES if overwrites else PLAIN_NAMES, out=out, report=False, **options)

    EXAMPLES["significant"](out=tmp_path / "old", budget=1200, report=False)
    second(tmp_path / "new")
    old, new, put, outcomes = whole(tmp_path / "old"), whole(tmp_path / "new"), Store.put, []
    for fatal in itertools.count():
        out, writes = shutil.copytree(tmp_path / "old", tmp_path / str(fatal)), itertools.count()

        def failing(self, name, content, writes=writes, fatal=fatal):
            if "lease" not in name and next(writes) >= fatal:
                raise dgm.DgmError("the disk is gone")
            put(self, name, content)

        with monkeypatch.context() as patch, suppress(dgm.DgmError):
            patch.setattr(Store, "put", failing)
            second(out, overwrite=overwrites)
            break
        outcomes.append([old, new].index(whole(out)))
        # Once the new run has claimed the folder, it resumes without --overwrite.
        second(out, overwrite=overwrites and not fatal)
        assert (whole(out), len(list(out.glob("work/run-*"))), list(out.glob("work/*/staged"))) == (new, 1, [])
    assert (old != new, set(outcomes), sorted(outcomes)) == (True, {0, 1}, outcomes)


def test_an_interrupted_overwrite_of_an_index_does_not_take_over_later_additions(tmp_path, monkeypatch):
    EXAMPLES["index"](out=tmp_path, report=False)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(_Threads, "run_until", lambda *_: 1 / 0)
        dgm.build_index({"other": nx.path_graph(4)}, out=tmp_path, overwrite=True)
    assert len(dgm.build_index({"third": nx.path_graph(5)}, out=tmp_path, report=False)) == 3


@pytest.mark.filterwarnings("ignore:.*could not be drawn")
def test_a_failed_plot_loses_only_the_plot(tmp_path, monkeypatch):
    def fail(*_arguments, **_options):
        assert len(dgm.load(tmp_path / "broken").loci()) == 1
        raise RuntimeError("no ink")

    EXAMPLES["significant"](out=tmp_path / "whole")
    monkeypatch.setattr("dgm.report.heat_maps.heat_map", fail)
    (warning,) = EXAMPLES["significant"](out=tmp_path / "broken").summary["warnings"]
    whole, broken = ((tmp_path / name / "report.html").read_text() for name in ("whole", "broken"))
    assert broken.count('<div id="figure-') == whole.count('<div id="figure-') - 1
    assert ("no ink" in warning, "no ink" in broken) == (True, True)

    monkeypatch.setattr("dgm.significant.page.significant_page", fail)
    EXAMPLES["significant"](out=tmp_path / "broken", overwrite=True)
    summary = dgm.load(tmp_path / "broken").summary
    assert ("report.html" in summary["files"], (tmp_path / "broken/report.html").exists()) == (False, False)
    assert "report.html could not be drawn" in summary["warnings"][0]


def test_a_smaller_budget_keeps_the_larger_one(tmp_path):
    whole = EXAMPLES["significant"](out=tmp_path, report=False).summary
    with pytest.warns(dgm.DgmWarning, match="larger --budget"):
        again = EXAMPLES["significant"](out=tmp_path, report=False, budget=600, top=2)
    assert (again.summary["message"], len(again.to_pandas())) == (whole["message"], 2)
    assert not EXAMPLES["significant"](out=tmp_path, report=False, budget=600, overwrite=True).summary["complete"]


def hard_cliques():
    """Neither bound is tight on this graph, so its proof needs the integer program."""
    weights = np.triu(np.random.default_rng(3).integers(1, 10, (5, 5)), 1)
    return weights + weights.T


@pytest.mark.parametrize(("graph", "options"), [(hard_cliques(), {}), (tf_like(8).edges(0.01), {"fit": True, "k": 8})])
def test_a_smaller_time_limit_loses_nothing(tmp_path, titles, graph, options):
    def run(**more):
        return dgm.clique_decomposition(graph, out=tmp_path, report=False, **options, **more)

    first = run(time_limit=600)
    assert first.summary["complete"]
    assert {"Solving small components exactly", "Fitting cliques"} & set(titles)
    assert list(run(time_limit=1e-6)) == list(dgm.load(tmp_path)) == list(first)
    titles.clear()
    (tmp_path / "summary.json").unlink()
    assert (list(run(time_limit=500)), titles) == (list(first), [])
    assert not run(time_limit=1e-6, overwrite=True).summary["complete"]
    assert list(run()) == list(first)


@pytest.mark.parametrize("method", EXAMPLES)
@pytest.mark.parametrize("has_folder", [False, True])
def test_a_pickled_result_outlives_the_original(method, has_folder, tmp_path):
    result = EXAMPLES[method](out=tmp_path if has_folder else None, report=False)
    expected, pickled = (stored.contents(result), result.summary), pickle.dumps(result)
    del result
    gc.collect()
    copy = pickle.loads(pickle.dumps(pickle.loads(pickled)))
    gc.collect()
    assert (stored.contents(copy), copy.summary) == expected
    assert type(copy) is getattr(dgm, type(copy).__name__)


def test_repeated_strata_are_crossed(command, study):
    def smallest_p(*columns):
        summary = command("significant", *study, *(f"--strata={column}" for column in columns)).summary
        return summary["n_strata"], summary["min_p_value"], summary["warnings"]

    assert smallest_p("site", "country") == smallest_p("both") != smallest_p("country")


def test_a_repeated_option_names_the_value_that_was_used(command, study):
    outcome = command("significant", *study, "--trait", "site", "--trait=country")
    warning = "--trait takes one value, and was given 2. The last was used: 'country'."
    assert (outcome.summary["trait"], outcome.summary["warnings"], outcome.stderr.count(warning)) == (
        "country",
        [warning],
        1,
    )
    assert command("significant", *study).summary["warnings"] == []
    assert {type(each).__name__ for each in cli.commands.values()} == {"OneValueEach"}
