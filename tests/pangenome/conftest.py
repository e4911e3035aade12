import pytest

import dgm
from dgm.pangenome.simulate import write_assemblies
from tests.pangenome import oracle


@pytest.fixture(scope="package")
def study(tmp_path_factory):
    """More genomes than one batch holds."""
    return write_assemblies(tmp_path_factory.mktemp("study"), 70, n_lineages=4, n_genes=4)


@pytest.fixture(scope="package")
def built(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("built")
    dgm.build_pangenome(study.assemblies, out=out, gfa=True, threads=1, report=False)
    return out


@pytest.fixture(scope="package")
def expected(built):
    return oracle.files(built)
