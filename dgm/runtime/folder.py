"""The run folder: whose it is, which files in it are dgm's, and the version of its format."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from dgm.core.errors import DgmError, InputError
from dgm.core.notes import digest
from dgm.core.version import __version__
from dgm.io.storage import absolute, child, is_local, redact, resolve
from dgm.runtime.store import Store

FORMAT_VERSION = 1
SUMMARY = "summary.json"
REPORT = "report.html"
RESULT_FILES = ("subgraphs.parquet", "subgraphs.tsv", "subgraphs.graphml", REPORT)
_CLAIM = "work/run"


def check_format(found: Any, store: Store, what: str, supported: int = FORMAT_VERSION) -> None:
    if type(found) is not int or not 1 <= found <= supported:
        raise InputError(
            f"{store!r}: this {what} has format version {found!r}, and dgm {__version__} reads up to version "
            f"{supported}. Upgrade dgm, or make the {what} again with --overwrite."
        )


def read_summary(root: Store) -> dict[str, Any] | None:
    """The folder's summary, if it has one that dgm wrote."""
    try:
        summary = json.loads(root.get(SUMMARY) or b"null")
    except ValueError:
        return None
    return summary if isinstance(summary, dict) and {"dgm_version", "format_version"} <= summary.keys() else None


def finished_summary(root: Store) -> dict[str, Any]:
    """The summary of a folder that this release can open."""
    if (summary := read_summary(root)) is None:
        if root.exists(SUMMARY):
            raise InputError(f"{root / SUMMARY!r} is damaged, or was not written by dgm.")
        if root.exists(f"{_CLAIM}.json"):
            raise InputError(f"The run in {root!r} has not finished. Run the same command again to resume it.")
        raise InputError(f"{root!r} is not a dgm result folder: it has no {SUMMARY}.")
    check_format(summary["format_version"], root, "result")
    return summary


def fingerprint(summary: Mapping[str, Any]) -> str:
    """Equal for two summaries of the same answer to the same question."""
    hashes = {role: record["sha256"] for role, record in summary.get("inputs", {}).items()}
    text = json.dumps([hashes, *map(summary.get, ("method", "parameters", "message"))], ensure_ascii=False)
    return digest(text.encode(errors="replace"))


def work_store(root: Store) -> Store:
    """Where the folder's run keeps its parts and manifests."""
    if (claim := root.committed(_CLAIM)) is None:
        raise root.damaged("work", "is missing, and this needs it")
    return root / "work" / claim["folder"]


class RunFolder:
    """Claims a folder for one run, which is known by its method, its parameters and the hashes of its inputs."""

    def __init__(
        self, root: Store, identity: Mapping[str, Any], inputs: Sequence[str], outputs: Sequence[str], overwrite: bool
    ) -> None:
        self.root = root
        previous = self._previous_claim(overwrite)
        resumes = previous is not None and not overwrite
        if previous is not None and not overwrite:
            check_format(previous["format_version"], root, "run")
            if difference := _difference(previous.get("identity"), identity):
                raise InputError(
                    f"{root!r} holds another run ({difference}). Choose another --out, or add --overwrite "
                    "to replace it."
                )
        self._claim: dict[str, Any] = previous or {"files": []}
        # Users keep their own files in the subfolders of a result, so those are checked file by file, when written.
        self._refuse_foreign([name for name in (SUMMARY, *outputs) if "." in name or not previous])
        if at_risk := set(map(absolute, inputs)) & {child(root.url, name) for name in self._claim["files"]}:
            path = redact(min(at_risk))
            raise InputError(f"{path} is an input, and this run would remove it. Copy it out of {root!r}.")
        if not resumes:
            self._clear()
            folder = "run-" + digest(json.dumps(identity, sort_keys=True))[:12]
            self._claim = {"format_version": FORMAT_VERSION, "identity": identity, "folder": folder, "files": []}
            root.remove(f"work/{folder}")
            root.commit(_CLAIM, self._claim)
        self.work = root / "work" / self._claim["folder"]

    def begin_writing(self, names: Sequence[str]) -> None:
        """Remove an earlier result of this run, and record which files are dgm's before they exist."""
        self._refuse_foreign(names)
        self._remove_results()
        self._claim["files"] = [SUMMARY, *names]
        self.root.commit(_CLAIM, self._claim)

    def _refuse_foreign(self, names: Sequence[str]) -> None:
        ours = set(self._claim["files"])
        has_folder = {folder: self.root.exists(folder) for folder in {name.partition("/")[0] for name in names}}
        for name in names:
            if name not in ours and has_folder[name.partition("/")[0]] and self.root.exists(name):
                raise self._foreign(name)

    def _foreign(self, name: str) -> InputError:
        return InputError(
            f"{self.root / name!r} was not written by dgm, and would be replaced. Move it, or choose another --out."
        )

    def _previous_claim(self, overwrite: bool) -> dict[str, Any] | None:
        summary = read_summary(self.root)
        if summary and not overwrite:
            check_format(summary["format_version"], self.root, "result")
        try:
            claim = self.root.committed(_CLAIM)
        except DgmError:
            filesystem, path = resolve(self.root.url)
            if not summary and not filesystem.glob(f"{path}/work/run-*"):
                raise self._foreign(f"{_CLAIM}.json") from None
            if not overwrite:
                raise
            claim = None
        if claim is None and summary:
            return {"format_version": summary["format_version"], "files": [SUMMARY, *summary.get("files", [])]}
        return claim

    def _remove_results(self) -> None:
        # The names come from a file, so any that would reach outside the folder are passed over.
        names = [name for name in self._claim["files"] if re.fullmatch(r"\w[\w.-]*(/\w[\w.-]*)?", name)]
        filesystem, path = resolve(self.root.url)
        for name in names:
            if filesystem.isfile(f"{path}/{name}"):
                self.root.remove(name)
        if is_local(self.root.url):
            for folder in {f"{path}/{name.partition('/')[0]}" for name in names if "/" in name}:
                if filesystem.isdir(folder) and not filesystem.ls(folder):
                    filesystem.rmdir(folder)

    def _clear(self) -> None:
        self._remove_results()
        if re.fullmatch(r"run-\w+", self._claim.get("folder", "")):
            # The claim goes first, so that a crash cannot leave a run that resumes from half of its parts.
            self.root.remove(f"{_CLAIM}.json")
            self.root.remove(f"work/{self._claim['folder']}")


def _difference(stored: Mapping[str, Any] | None, wanted: Mapping[str, Any]) -> str | None:
    """How a stored run differs from this one. A parameter that a later release added counts only if it is set."""
    if stored is None:
        return "its work folder is gone, so it cannot be resumed"
    if stored["method"] != wanted["method"]:
        return f"of dgm {stored['method']}"
    for name, value in wanted["parameters"].items():
        if stored["parameters"].get(name) != value and (name in stored["parameters"] or value):
            return f"{name} was {stored['parameters'].get(name)!r}, and is now {value!r}"
    changed = sorted(
        role
        for role in {*stored["inputs"], *wanted["inputs"]}
        if stored["inputs"].get(role) != wanted["inputs"].get(role)
    )
    return f"its {changed[0]} input was different" if changed else None
