"""The kernels as plain Python, and all that dgm assumes of numba's internals."""

import json
import os
import platform
import subprocess
import sys

import numba
import numpy as np
import pytest
from llvmlite import binding as llvm
from numba.core import event

from dgm.core.native import bits, jit, kernel_cache
from dgm.core.native.spans import span
from tests.conftest import ROOT
from tests.examples import EXAMPLES

CALLS = [
    *((method, {}) for method in EXAMPLES),
    ("significant", {"populations": 1, "permutations": 30, "maximal": True}),
    ("correlated", {"method": "hybrid", "tolerance": 1e-4, "restarts": 2}),
    ("cliques", {"bounds": False}),
    ("cliques", {"fit": True, "k": 2}),
    ("cliques", {"slack": 0.1}),
    ("match", {"route": "index"}),
]


def answers():
    return [[row["nodes"] for row in EXAMPLES[method](threads=1, **options)] for method, options in CALLS]


def test_every_search_runs_without_the_compiler():
    code = "import json, tests.test_numba as module; print(json.dumps(module.answers()))"
    words = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    done = subprocess.run(words, cwd=ROOT, env={**os.environ, "NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == answers()


@numba.njit
def apply_intrinsics(a, b):
    rows = bits.union_size(a, 1, b, 0), bits.common_size(a, 1, b, 0), bits.exceeds(a, 1, b, 0), bits.exceeds(a, 1, a, 1)
    bits.extend_union(b, 1, a, 1)
    return (*rows, bits.popcount(a[1, 0]), bits.lowest_bit(a[1, 0]))


@pytest.mark.parametrize("n_bits", [100, 500, 700, 1000, 10_000])
def test_the_intrinsics_still_compile_and_agree_with_numpy(n_bits):
    a, b = np.random.default_rng(0).random((2, 3, n_bits)) < 0.3
    expected, extended = ((a[1] | b[0]).sum(), (a[1] & b[0]).sum(), 1, 0, a[1, :64].sum(), a[1].argmax()), bits.pack(b)
    assert apply_intrinsics(bits.pack(a), extended) == expected
    assert (bits.unpack(extended, n_bits) == [b[0], b[0] | a[1], b[2]]).all()
    for bit in range(n_bits - 1, 0, -64):
        all_but_one = np.tile(np.arange(n_bits) != bit, (2, 1))
        assert apply_intrinsics(bits.pack(all_but_one | True), bits.pack(all_but_one))[2]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="llvmlite compiles for its own family only")
def test_rows_are_counted_with_the_vector_popcount_of_a_processor_that_has_one():
    apply_intrinsics(*np.ones((2, 2, 4), np.uint64))
    module = llvm.parse_assembly(apply_intrinsics.inspect_llvm(apply_intrinsics.signatures[0]))
    machine = llvm.Target.from_default_triple().create_target_machine(cpu="icelake-server")
    assert "vpopcntq" in machine.emit_assembly(module)


def test_a_span_is_a_range_that_llvm_leaves_as_it_is():
    @numba.njit
    def total(values, start, stop):
        result = 0
        for index in span(start, stop):
            result += values[index]
        return result

    assert [total(np.arange(9), *ends) for ends in ((0, 9), (2, 4), (4, 4), (5, 1))] == [36, 5, 0, 0]
    assert "x i64>" not in total.inspect_llvm(total.signatures[0]).split("\n}\n")[0]


def test_the_private_option_nrt_still_turns_reference_counting_off():
    def counts_references(**options):
        compiled = jit._jit(lambda values: values, **options)
        compiled(np.zeros(3))
        return "call void @NRT_incref" in compiled.inspect_llvm(compiled.signatures[0])

    assert (counts_references(), counts_references(_nrt=False)) == (True, False), "numba has changed _nrt: see jit.py"


def test_a_constant_argument_still_compiles_no_second_version():
    inner = jit._jit(lambda value: value + 1)
    assert jit._jit(lambda: inner(1) + inner(2))() == 5
    assert len(inner.signatures) == 1, "numba no longer resolves calls through get_call_template: see jit.py"


def test_an_inline_kernel_still_leaves_no_call():
    inner = jit.inline_kernel(lambda value: 3 * value)
    outer = jit._jit(lambda value: inner(value))
    assert outer(2) == 6
    assert "alwaysinline" in inner.inspect_llvm(inner.signatures[0]), "numba has changed forceinline: see jit.py"


def test_the_cache_folder_is_still_read_when_a_kernel_is_defined(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_cache_folder", lambda _file: str(tmp_path))
    before = numba.config.CACHE_DIR

    @jit.kernel
    def double(value):
        return 2 * value

    assert (double(2), numba.config.CACHE_DIR, jit.uncompiled(double)(2**70)) == (4, before, 2**71)
    assert list(tmp_path.glob("kernels/*.nbi")), (
        "numba reads its settings at another time, or lays its cache out anew: see kernel_cache.py"
    )


def test_compiling_still_raises_the_event_that_progress_listens_for():
    with event.install_recorder("numba:compile") as recorder:
        numba.njit(lambda: 1)()
    assert recorder.buffer, "numba has renamed its compile event: see jit.py"
