"""Which changes compile a kernel again, and compiling beside other work."""

import threading
import time

import pytest
from numba.core import event

from dgm.core.native import jit, kernel_cache

SOURCES = {
    "dgm/a/caller.py": '"""Kernels."""\nfrom dgm.a import (\n    callee,\n    second as other,\n)\n',
    "dgm/a/callee.py": '"""Kernels."""\nfrom dgm.b.constants import SIZE\n',
    "dgm/a/second.py": "",
    "dgm/a/neighbour.py": "",
    "dgm/b/constants.py": "SIZE = 1\n",
}


def test_the_cache_follows_what_a_file_imports_and_nothing_else(write, tmp_path, monkeypatch):
    def hash_with(changed):
        root = tmp_path / f"copy-{len(list(tmp_path.iterdir()))}"
        for name, source in SOURCES.items():
            write(root / name, source + ("# changed" if name == changed else ""))
        monkeypatch.setattr(kernel_cache, "_SOURCE_ROOT", root)
        return kernel_cache.source_hash(root / "dgm/a/caller.py")

    assert [name for name in SOURCES if hash_with(name) == hash_with(None)] == ["dgm/a/neighbour.py"]


def test_compiling_ahead_runs_beside_the_block_and_ends_with_it():
    double, in_block = jit._jit(lambda value: 2 * value), threading.Event()
    with jit.compiling_ahead(lambda: in_block.wait(60) and double(1)):
        in_block.set()
    assert len(double.signatures) == 1
    with pytest.raises(ZeroDivisionError), jit.compiling_ahead(lambda: 1 / 0):
        pass


def test_an_interrupt_ends_the_compiling_and_leaves_the_kernel_usable():
    inner = jit._jit(lambda value: value + 1)
    outer, reached = jit._jit(lambda value: 2 * inner(value)), threading.Event()

    class HoldInner(event.Listener):
        def on_start(self, started):
            if started.data["dispatcher"] is inner:
                reached.set()
                time.sleep(0.2)

        def on_end(self, _ended):
            pass

    before, holding = set(threading.enumerate()), event.install_listener("numba:compile", HoldInner())
    with holding, pytest.raises(KeyboardInterrupt), jit.compiling_ahead(lambda: outer(1)):
        reached.wait(60)
        raise KeyboardInterrupt
    assert (reached.is_set(), outer.signatures) == (True, []), "numba has renamed its event run_pass: see jit.py"
    assert [thread for thread in set(threading.enumerate()) - before if "dgm" in thread.name] == []
    assert outer(1) == 4
