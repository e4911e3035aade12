"""The run folder: whose it is, which files in it are dgm's, and how one result takes the place of another.

A result is replaced in three moves. The new files are staged in the work folder; one write of the claim makes them the
folder's result; then they are copied to the top. After a crash at any point, one of the two results is there whole.
"""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeAlias, cast

from dgm.core.errors import DgmError, InputError, OutageError
from dgm.core.notes import digest
from dgm.core.types import Summary
from dgm.core.version import __version__
from dgm.io.storage import absolute, child, is_local, redact, resolve
from dgm.runtime.identity import Identity, Request
from dgm.runtime.store import Content, Record, Store, from_plain, strict_json

#: Of results, and of the claim and the checkpoints behind it.
FORMAT_VERSION = 1
RUN_FORMAT_VERSION = 2
SUMMARY = "summary.json"
REPORT = "report.html"
TABLE = "subgraphs.parquet"
GRAPHML = "subgraphs.graphml"
_CLAIM = "work/run"
_STAGED = "staged"
_PARTS = "result"
Deferred: TypeAlias = Content | Callable[[], Content]


@dataclass
class _Claim:
    format_version: int = RUN_FORMAT_VERSION
    identity: Identity | None = None
    #: Its work folder, and the files at the top that dgm wrote.
    folder: str = ""
    files: list[str] = field(default_factory=list)
    #: The run that --overwrite has started, until it has a result.
    successor: Identity | None = None
    #: The successor's work folder. Without a successor, one that is still to be removed.
    other_folder: str = ""
    is_staged: bool = False
    #: Whether the run ended at a fault in its input, so that the corrected run may take its place.
    is_refused: bool = False


def check_format(found: object, store: Store, what: str, supported: int = FORMAT_VERSION) -> None:
    if type(found) is not int or not 1 <= found <= supported:
        raise InputError(
            f"{store!r}: this {what} has format version {found!r}, and dgm {__version__} reads up to version "
            f"{supported}. Upgrade dgm, or make the {what} again with --overwrite."
        )


def _read_claim(root: Store) -> _Claim | None:
    if (stored := root.committed(_CLAIM, dict[str, object])) is None:
        return None
    check_format(stored.get("format_version"), root, "run", RUN_FORMAT_VERSION)
    return from_plain(stored, _Claim)


def result_files(root: Store) -> Store:
    """Where the files of the folder's result are whole: at the top, unless their copying was interrupted."""
    try:
        claim = _read_claim(root)
    except OutageError:
        raise
    except DgmError:
        return root
    return root / "work" / claim.folder / _STAGED if claim and claim.is_staged else root


def stored_identity(root: Store) -> Identity | None:
    """That of the run which the folder would resume. A fault is left to whoever claims the folder."""
    with suppress(DgmError):
        if (claim := _read_claim(root)) and not claim.is_refused:
            return claim.successor or claim.identity
    return None


def work_store(root: Store) -> Store:
    """Where the folder's run keeps its parts and records."""
    if (claim := _read_claim(root)) is None:
        raise root.damaged("work", "is missing, and this needs it")
    return root / "work" / claim.folder


def result_parts(root: Store, kind: type[Record]) -> Record:
    """The record that names the parts behind the folder's result."""
    store = work_store(root) if (files := result_files(root)) == root else files
    if (record := store.committed(_PARTS, kind)) is None:
        raise store.damaged(f"{_PARTS}.json", "is missing")
    return record


def read_summary(files: Store) -> Summary | None:
    """The summary among these files, if there is one that dgm wrote."""
    with suppress(ValueError):
        summary = json.loads(files.get(SUMMARY) or b"null")
        if isinstance(summary, dict) and {"dgm_version", "format_version"} <= summary.keys():
            return cast(Summary, summary)
    return None


def finished_summary(root: Store) -> Summary:
    """The summary of a folder that this release can open."""
    if (summary := read_summary(result_files(root))) is None:
        if root.exists(SUMMARY):
            raise InputError(f"{root / SUMMARY!r} is damaged, or was not written by dgm.")
        if root.exists(f"{_CLAIM}.json"):
            raise InputError(f"The run in {root!r} has not finished. Run the same command again to resume it.")
        raise InputError(f"{root!r} is not a dgm result folder: it has no {SUMMARY}.")
    check_format(summary["format_version"], root, "result")
    return summary


def fingerprint(summary: Summary) -> str:
    """Equal for two summaries of the same answer to the same question."""
    hashes = {role: record["sha256"] for role, record in summary.get("inputs", {}).items()}
    return digest(strict_json([hashes, *map(summary.get, ("method", "parameters", "message"))]))


class RunFolder:
    """Claims a folder for one run. A result that the folder holds stays until `publish`."""

    def __init__(
        self, root: Store, request: Request, inputs: Sequence[str], outputs: Sequence[str], overwrite: bool
    ) -> None:
        self.root = root
        self._identity = request.identity()
        previous = self._previous_claim(overwrite)
        self._claim = claim = previous or _Claim()
        if claim.is_staged:
            self._unstage()
        # What a successor read must be the same even where other inputs would grow the result: it replaces that.
        self._is_successor = not replace(request, grows=False).difference(claim.successor)
        if claim.is_refused and request.difference(claim.identity):
            overwrite = True
        claim.is_refused = False
        if previous and not overwrite and not self._is_successor and (how := request.difference(claim.identity)):
            raise self.another_run(how)
        # Users keep their own files in the subfolders of a result, so those are checked file by file, when written.
        self._refuse_foreign([name for name in (SUMMARY, *outputs) if "." in name or not previous])
        if at_risk := set(map(absolute, inputs)) & {child(root.url, name) for name in claim.files}:
            path = redact(min(at_risk))
            raise InputError(f"{path} is an input, and this run would remove it. Copy it out of {root!r}.")
        self.is_resumed = previous is not None and not overwrite
        if not self.is_resumed:
            self._begin()
        self.work = root / "work" / (claim.other_folder if self._is_successor else claim.folder)
        #: The finished result of this same run, if there is one.
        self.earlier = None if self._is_successor else read_summary(root)
        #: Whether only the inputs' bytes say that this is the same run. The same bytes can be read in two ways.
        self.is_unconfirmed = bool(not self._is_successor and claim.identity and claim.identity.parsed is None)

    def another_run(self, difference: str) -> InputError:
        return InputError(
            f"{self.root!r} holds another run ({difference}). Only the same options and inputs resume a run. Choose "
            "another --out, or add --overwrite to replace it."
        )

    def give_way(self) -> None:
        """Let another run have the folder without --overwrite, unless it holds a result."""
        self._claim.is_refused = read_summary(self.root) is None
        self._commit()

    def publish(self, files: Mapping[str, Deferred], parts: object) -> None:
        """Make these the folder's result. The summary is the last of them."""
        claim = self._claim
        self._refuse_foreign(list(files))
        claim.is_staged = self._is_successor or self.earlier is not None
        if claim.is_staged:
            for name, content in files.items():
                (self.work / _STAGED).put(name, content() if callable(content) else content)
            (self.work / _STAGED).commit(_PARTS, parts)
        else:
            self._remove(claim.files)
            self.work.commit(_PARTS, parts)
        if self._is_successor:
            claim.folder, claim.other_folder = claim.other_folder, claim.folder
            claim.successor = None
        claim.identity = self._identity
        self._is_successor = False
        if claim.is_staged:
            self._commit()
            self._unstage()
        else:
            claim.files = []
            self.add(files)

    def add(self, files: Mapping[str, Deferred]) -> None:
        """Write files at the top. They are recorded as dgm's before they exist."""
        self._refuse_foreign(list(files))
        self._claim.files = list(dict.fromkeys([*self._claim.files, *files]))
        self._commit()
        for name, content in files.items():
            self.root.put(name, content() if callable(content) else content)

    def _begin(self) -> None:
        claim = self._claim
        self._is_successor = read_summary(self.root) is not None
        abandoned = [claim.other_folder, "" if self._is_successor else claim.folder]
        # The name is none of the last two, so that a crash cannot leave a run that resumes from half of its parts.
        name = "run-" + digest(strict_json(self._identity), claim.folder, claim.other_folder)[:12]
        self.root.remove(f"work/{name}")
        if self._is_successor:
            claim.successor = self._identity
            claim.other_folder = name
        else:
            claim.identity = self._identity
            claim.folder = name
            claim.successor = None
            claim.other_folder = ""
        self._commit()
        self._remove_work(abandoned)

    def _unstage(self) -> None:
        claim = self._claim
        work = self.root / "work" / claim.folder
        if (summary := read_summary(work / _STAGED)) is None:
            raise work.damaged(f"{_STAGED}/{SUMMARY}")
        self._remove([SUMMARY, *(name for name in claim.files if name not in summary["files"])])
        work.put(f"{_PARTS}.json", (work / _STAGED).require(f"{_PARTS}.json"))
        for name in (*summary["files"], SUMMARY):
            self.root.put(name, (work / _STAGED).require(name))
        claim.files = [SUMMARY, *summary["files"]]
        claim.is_staged = False
        self._commit()
        work.remove(_STAGED)
        self._remove_work([] if claim.successor else [claim.other_folder])

    def _commit(self) -> None:
        self._claim.format_version = RUN_FORMAT_VERSION
        self.root.commit(_CLAIM, self._claim)

    def _refuse_foreign(self, names: Sequence[str]) -> None:
        ours = set(self._claim.files)
        has_folder = {folder: self.root.exists(folder) for folder in {name.partition("/")[0] for name in names}}
        for name in names:
            if name not in ours and has_folder[name.partition("/")[0]] and self.root.exists(name):
                raise self._foreign(name)

    def _foreign(self, name: str) -> InputError:
        return InputError(
            f"{self.root / name!r} was not written by dgm, and would be replaced. Move it, or choose another --out."
        )

    def _previous_claim(self, overwrite: bool) -> _Claim | None:
        summary = read_summary(self.root)
        if summary and not overwrite:
            check_format(summary["format_version"], self.root, "result")
        try:
            claim = _read_claim(self.root)
        except OutageError:
            raise
        except DgmError:
            filesystem, path = resolve(self.root.url, self.root.access)
            if not summary and not filesystem.glob(f"{path}/work/run-*"):
                raise self._foreign(f"{_CLAIM}.json") from None
            if not overwrite:
                raise
            claim = None
        return _Claim(files=[SUMMARY, *summary.get("files", [])]) if claim is None and summary else claim

    def _remove(self, names: Sequence[str]) -> None:
        # The names come from a file, so any that would reach outside the folder are passed over.
        names = [name for name in names if re.fullmatch(r"\w[\w.-]*(/\w[\w.-]*)?", name)]
        filesystem, path = resolve(self.root.url, self.root.access)
        for name in names:
            if filesystem.isfile(f"{path}/{name}"):
                self.root.remove(name)
        if is_local(self.root.url):
            for folder in {f"{path}/{name.partition('/')[0]}" for name in names if "/" in name}:
                if filesystem.isdir(folder) and not filesystem.ls(folder):
                    filesystem.rmdir(folder)

    def _remove_work(self, folders: Sequence[str]) -> None:
        for folder in folders:
            if re.fullmatch(r"run-\w+", folder):
                self.root.remove(f"work/{folder}")
