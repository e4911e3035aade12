"""Storage options and outages, on a file system in memory that asks for a key and can be switched off."""

import errno
import io
import pickle
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import dgm
from dgm.core.notes import Notes
from dgm.core.tasks import run_unless_stopped
from dgm.io import storage
from dgm.io.remote import is_passing
from dgm.io.storage import Access, read_bytes, with_access
from dgm.io.text.file import InputFile
from dgm.runtime import lease
from dgm.runtime.store import Store
from tests.conftest import require_module
from tests.examples import EXAMPLES

KEY = {"key": "open-sesame"}
EDGES = b"a\tb\nb\tc\na\tc\nc\td\n"


class Vault(MemoryFileSystem):
    """The key of a bucket is its name, or KEY. `before` sees each request, and may fail it."""

    protocol = "vault"
    before = staticmethod(lambda action, path: None)

    def __init__(self, key=None):
        super().__init__()
        self.key = key

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("vault://"))

    def ask(self, action, path):
        if self.key not in (KEY["key"], self._strip_protocol(path).split("/")[1]):
            raise PermissionError(f"the key {self.key} does not fit")
        Vault.before(action, path)

    def info(self, path, **options):
        self.ask("info", path)
        return super().info(path, **options)

    def cat_file(self, path, *span, **options):
        self.ask("get", path)
        return super().cat_file(path, *span, **options)

    def _open(self, path, mode="rb", **options):
        self.ask("get" if mode == "rb" else "put", path)
        file = super()._open(path, mode, **options)
        return Download(path, file.getvalue()) if mode == "rb" else file


class Download(io.BytesIO):
    def __init__(self, path, content):
        super().__init__(content)
        self.path, self.size = path, len(content)

    def read(self, size=-1):
        content = super().read(size)
        Vault.before("read", self.path)
        return content


@pytest.fixture
def bucket(tmp_path, monkeypatch):
    fsspec.register_implementation("vault", Vault, clobber=True)
    monkeypatch.setattr(Vault, "before", Vault.before)
    monkeypatch.setenv("DGM_STORAGE_WAIT", "2")
    Vault(**KEY).pipe(f"{tmp_path.name}/edges.tsv", EDGES)
    return f"vault://{tmp_path.name}"


def densest(bucket, **options):
    return dgm.densest_subgraphs(f"{bucket}/edges.tsv", **{"out": f"{bucket}/out", "storage_options": KEY, **options})


@pytest.mark.parametrize("method", EXAMPLES)
def test_every_method_takes_storage_options_and_keeps_them_to_itself(bucket, method, capfd):
    result = EXAMPLES[method](out=f"{bucket}/out", storage_options=KEY, report=False, progress=True)
    loaded = dgm.load(f"{bucket}/out", storage_options=KEY)
    assert (list(loaded), set(loaded.to_networkx())) == (list(result), set(result.to_networkx()))
    stored = b"".join(Vault(**KEY).cat(f"{bucket}/out", recursive=True, on_error="omit").values())
    assert b"dgm_version" in stored
    assert KEY["key"] not in f"{stored}{capfd.readouterr()}{result!r}{vars(result)}{vars(result._root)}"
    with pytest.raises(dgm.DgmError, match="does not fit"):
        dgm.load(f"{bucket}/out")


def test_inputs_indexes_and_comparisons_use_them_too(bucket):
    graph, index = f"{bucket}/edges.tsv", f"{bucket}/index"
    assert dgm.compare_subgraphs(graph, graph, storage_options=KEY).jaccard == 1
    for name in "12":
        built = dgm.build_index({name: graph}, out=index, storage_options=KEY, report=False)
    assert len(dgm.match_subgraphs(graph, index, storage_options=KEY)) == 2
    assert len(dgm.match_subgraphs([("a", "b"), ("b", "c")], built)) == 2


def test_verifying_uses_them_and_a_pickled_result_has_none(bucket):
    graph, out = f"{bucket}/edges.tsv", f"{bucket}/out"
    result = dgm.clique_decomposition(graph, out=out, storage_options=KEY, report=False)
    assert dgm.verify_decomposition(graph, out, storage_options=KEY)
    assert KEY["key"].encode() not in (pickled := pickle.dumps(result))
    assert list(pickle.loads(pickled)) == list(result)


def test_a_refusal_is_at_once_and_hides_the_options(bucket, monkeypatch):
    monkeypatch.setattr(storage, "_sleep", lambda _seconds: pytest.fail("tried again"))
    for graph in (f"{bucket}/edges.tsv", [("a", "b")]):
        with pytest.raises(dgm.InputError, match=r"the key \*\*\* does not fit"):
            dgm.densest_subgraphs(graph, out=f"{bucket}/out", storage_options={"key": "wrong-one"})
    with pytest.raises(dgm.InputError, match="unexpected keyword argument 'kee'"):
        densest(bucket, storage_options={"kee": 1})
    with pytest.raises(dgm.InputError, match="must be a dict") as refusal:
        densest(bucket, storage_options="key=open-sesame")
    assert "sesame" not in str(refusal.value)


def test_two_calls_at_once_keep_their_own_options(bucket):
    meeting, names = threading.Barrier(2, timeout=30), [f"{bucket[8:]}-{side}" for side in "ab"]
    for name in names:
        Vault(name).pipe(f"{name}/edges.tsv", EDGES)
    Vault.before = lambda action, path: action == "get" and path.endswith("edges.tsv") and meeting.wait()
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda name: densest(f"vault://{name}", storage_options={"key": name}, report=False), names)
        assert [len(result.to_networkx()) for result in found] == [4, 4]


def test_options_travel_with_a_store_and_with_a_function(bucket):
    with Access.of(KEY).in_force():
        store, read = pickle.loads(pickle.dumps((Store(bucket), with_access(read_bytes))))
    assert store.get("edges.tsv") == read(f"{bucket}/edges.tsv") == EDGES
    assert store == pickle.loads(pickle.dumps(store)) != Store(bucket)
    with pytest.raises(PermissionError):
        read_bytes(f"{bucket}/edges.tsv")


def test_each_url_gets_the_options_that_are_meant_for_it():
    s3, web = {"key": "k", "client_kwargs": {"endpoint_url": "e"}}, {"client_kwargs": {"headers": {"A": "b"}}}
    for options, expected in ((s3, [s3, {}]), (web, [{}, web]), ({"s3": s3, "https": web}, [s3, web])):
        assert list(map(Access.of(options).options_for, ["s3://b/x", "https://h/x"])) == expected
    access = Access.of({"s3://open/own": {"anon": False}, "s3://open": {"anon": True}, "s3": {"key": "k"}})
    urls = "s3://open/x", "s3://open/own/x", "s3://opener/x", "gs://open/x"
    assert [access.options_for(url).get("anon") for url in urls] == [True, False, None, None]
    assert access.options_for("simplecache::s3://b/x") == {"s3": {"key": "k"}}


def refused(status):
    error = OSError("refused")
    error.__cause__ = ValueError()
    error.__cause__.response = {"ResponseMetadata": {"HTTPStatusCode": status}}
    return error


def test_which_faults_pass():
    passing = [refused(503), refused(429), ConnectionResetError(), TimeoutError(), OSError(errno.EIO, "")]
    lasting = [refused(403), refused(501), FileNotFoundError(), ValueError(), ssl.SSLCertVerificationError()]
    assert [is_passing(error, False) for error in passing + lasting] == [True] * 5 + [False] * 5
    on_disk = [is_passing(OSError(code, ""), True) for code in (errno.ESTALE, errno.ENOSPC, errno.EIO)]
    assert on_disk == [True, False, False]


@pytest.mark.filterwarnings("ignore:.*unavailable")
@pytest.mark.parametrize("method", ["significant", "match"])
def test_a_run_in_which_every_request_first_fails_loses_nothing(bucket, monkeypatch, method):
    monkeypatch.setattr(storage, "_sleep", lambda _seconds: None)
    failed = set()

    def before(*request):
        if request not in failed:
            failed.add(request)
            raise refused(503)

    Vault.before = before
    result = EXAMPLES[method](out=f"{bucket}/out", storage_options=KEY, report=False)
    assert (list(result), {action for action, _ in failed} >= {"get", "put", "info"}) == (
        list(EXAMPLES[method]()),
        True,
    )


def test_pauses_grow_and_the_wait_is_announced_once(bucket, monkeypatch):
    now, pauses = [0.0], []
    monkeypatch.setenv("DGM_STORAGE_WAIT", "50")
    monkeypatch.setattr(storage, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(storage, "_sleep", lambda seconds: (pauses.append(seconds), now.__setitem__(0, sum(pauses))))

    def fail(error):
        raise error

    with pytest.warns(dgm.DgmWarning, match="unavailable") as said, pytest.raises(dgm.DgmError, match="to resume"):
        Access().attempt("s3://b/x", partial(fail, refused(503)))
    assert (len(said), 50 <= now[0] < 52, pauses[0] < 0.1, min(pauses[5:]) > 0.8) == (1, True, True, True)
    # An address that has never answered is more likely a mistake.
    with pytest.raises(ConnectionRefusedError):
        Access().attempt("s3://b/x", partial(fail, ConnectionRefusedError()))
    assert now[0] < 60


def test_a_long_outage_says_how_to_resume_and_the_same_process_can(bucket, monkeypatch):
    monkeypatch.setenv("DGM_STORAGE_WAIT", "0.05")
    run = partial(EXAMPLES["significant"], out=f"{bucket}/out", storage_options=KEY, report=False)
    down, written = [], []

    def before(action, path):
        down.extend([True] if action == "put" and "level-0002" in path else [])
        if down:
            raise ConnectionResetError("reset")

    Vault.before = before
    with pytest.raises(dgm.DgmError, match=r"has been unavailable.*without overwrite=True, to resume") as failure:
        run()
    assert not isinstance(failure.value, dgm.InputError)
    try:
        raise failure.value
    except dgm.DgmError:  # As in a user's own loop of attempts.
        with pytest.raises(dgm.InputError, match="is empty"):
            dgm.densest_subgraphs([])
    Vault.before = lambda action, path: action == "put" and written.append(path)
    assert Vault(**KEY).exists(f"{bucket}/out/{lease._FILE}")
    assert list(run()) == list(EXAMPLES["significant"]())
    assert [path for path in written if "level-0001" in path] == []


@pytest.mark.parametrize("action", ["info", "get", "read"])
@pytest.mark.parametrize("name", ["edges.tsv", "a.fa"])
def test_an_outage_is_never_blamed_on_an_input(bucket, monkeypatch, action, name):
    monkeypatch.setenv("DGM_STORAGE_WAIT", "0.02")
    Vault(**KEY).pipe(f"{bucket}/a.fa", b">a\n" + b"ACGT" * 20)

    def before(asked, path):
        if asked == action and path.endswith(name):
            raise refused(503)

    Vault.before = before
    with pytest.raises(dgm.DgmError, match="has been unavailable") as failure:
        dgm.build_pangenome({"a": f"{bucket}/a.fa"} if name == "a.fa" else f"{bucket}/{name}", storage_options=KEY)
    assert not isinstance(failure.value, dgm.InputError)


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_download_that_breaks_off_goes_on_unless_the_file_has_changed(bucket, monkeypatch, is_replaced):
    monkeypatch.setattr("dgm.io.text.file.BLOCK_BYTES", 1 << 16)
    content, reads = b"".join(b"%d\n" % number for number in range(50_000)), []
    Vault(**KEY).pipe(f"{bucket}/long", content)

    def before(action, _path):
        reads.extend([action] if action == "read" else [])
        if action == "read" and len(reads) == 3:
            Vault(**KEY).pipe(f"{bucket}/long", content[is_replaced:])
            raise ConnectionResetError

    Vault.before = before
    read = partial(Access.of(KEY).call, lambda: InputFile(f"{bucket}/long", "table", Notes()).read_bytes())
    if is_replaced:
        with pytest.raises(dgm.InputError, match="replaced while"):
            read()
    else:
        assert (read(), len(reads) > 3) == (content, True)


@pytest.mark.filterwarnings("ignore:.*unavailable")
def test_a_web_server_that_is_busy_breaks_off_or_wants_a_header(monkeypatch):
    require_module("aiohttp")
    monkeypatch.setenv("DGM_STORAGE_WAIT", "5")
    faults = ["busy", "busy", "cut"]

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            is_due = faults and (faults[0] == "busy" or self.command == "GET")
            fault = faults.pop(0) if is_due and "Key" in self.headers else None
            self.send_response(401 if "Key" not in self.headers else 503 if fault == "busy" else 200)
            self.send_header("Content-Length", len(EDGES))
            self.end_headers()
            self.wfile.write(EDGES[: 0 if self.command == "HEAD" else 4 if fault else None])

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/edges.tsv"
        found = dgm.compare_subgraphs(url, [("a", "b")], storage_options={"headers": {"Key": "mine"}})
        with pytest.raises(dgm.InputError, match=r"cannot be opened \(401"):
            dgm.compare_subgraphs(url, url)
        server.shutdown()
    assert (found.jaccard, faults) == (0.5, [])


def test_a_task_that_waits_for_storage_can_be_stopped(bucket, monkeypatch):
    monkeypatch.setenv("DGM_STORAGE_WAIT", "20")
    asked = []

    def before(*request):
        asked.append(request)
        raise refused(503)

    Vault.before = before
    assert run_unless_stopped(partial(Store(bucket, Access.of(KEY)).get, "edges.tsv"), lambda: bool(asked)) is None
    assert len(asked) == 1


def test_a_network_disk_is_tried_again(tmp_path, monkeypatch):
    replace, faults = Path.replace, [OSError(errno.ESTALE, "Stale file handle")]

    def flaky(self, target):
        if faults:
            raise faults.pop()
        return replace(self, target)

    monkeypatch.setenv("DGM_STORAGE_WAIT", "1")
    monkeypatch.setattr(Path, "replace", flaky)
    Store(str(tmp_path)).put("file", b"whole")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("file", b"whole")]


@pytest.mark.parametrize("text", ["soon", "-1", "nan"])
def test_a_wait_that_is_no_number_is_refused(monkeypatch, text):
    monkeypatch.setenv("DGM_STORAGE_WAIT", text)
    with pytest.raises(dgm.InputError, match="DGM_STORAGE_WAIT must be"):
        EXAMPLES["dense"]()
