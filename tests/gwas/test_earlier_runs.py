"""Runs of 0.2.0 on a quantity, whose levels, threshold and intervals were others than they are now.

The archive has the inputs, and the folders that 0.2.0 wrote for the two calls in RUNS.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import dgm

RUNS = {
    "gwas": lambda presence, trait, **options: dgm.gwas(None, trait, presence=presence, **options),
    "mixed": lambda presence, trait, **options: dgm.significant_subgraphs(
        None, presence, trait, test="mixed", **options
    ),
}


@pytest.fixture
def inputs(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("quantity-0.2.0.tar.xz"), tmp_path)
    return [pd.read_csv(tmp_path / name, index_col=0) for name in ("presence.csv", "trait.csv")]


@pytest.mark.parametrize("name", RUNS)
def test_it_resumes_to_the_same_hits_again_and_again(inputs, tmp_path, name):
    stored = dgm.load(tmp_path / name).to_pandas()
    steps = {path: path.stat().st_mtime_ns for path in (tmp_path / name).glob("work/run-*/*fit*.json")}
    (tmp_path / name / "summary.json").unlink()
    for _ in range(2):
        resumed = RUNS[name](*inputs, out=tmp_path / name, report=False).to_pandas()
        assert resumed.nodes.tolist() == stored.nodes.tolist() != []
        assert resumed.log10_p.tolist() == pytest.approx(stored.log10_p.tolist())
    assert steps == {path: path.stat().st_mtime_ns for path in steps} != {}
    afresh = RUNS[name](*inputs, out=tmp_path / name, report=False, overwrite=True).to_pandas()
    assert afresh.log10_p[0] != pytest.approx(stored.log10_p[0])


def test_its_result_opens_and_resuming_corrects_the_intervals(inputs, tmp_path):
    stored = dgm.load(tmp_path / "gwas")
    assert len(stored.plot().children) >= 3
    with pytest.raises(dgm.DgmError, match=r"0\.2\.0 has no candidates"):
        stored.candidates()
    before = stored.loci().iloc[0]
    with pytest.warns(dgm.DgmWarning, match="keeps that release's levels"):
        after = RUNS["gwas"](*inputs, out=tmp_path / "gwas").loci().iloc[0]
    assert after.effect == pytest.approx(before.effect, rel=1e-5)
    assert after.effect_low < before.effect_low - 0.1
