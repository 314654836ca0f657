"""A study's folder: a manifest, a lock, and checksummed pieces. docs/formats.md has the format."""

import hashlib
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from compare.studies.jobs import KINDS
from compare.studies.manifest import (
    Difference,
    Manifest,
    Scenarios,
    StudySettings,
    differences,
    formats_for,
    without_their_moves,
)
from ode.support import checks
from ode.support.files import PathLike, atomic, check_format
from ode.support.formats import FORMAT
from ode.support.versions import current_versions

MANIFEST = "study.json"
LOCK = ".lock"
PIECE = re.compile(r"(\d+)-(\d+)-([0-9a-f]{16})\.parquet")

BEFORE_CORRECTIONS = "0.1.0", "1.0.0"
"""The versions that read some life tables, or worked out some rho or size, in another way."""

AFTER_CORRECTION = (
    "the changelog lists the corrections. compare.load_study still opens the study. To run it "
    "again, choose another folder"
)


class Folder:
    """Reading needs no lock; writing is done inside `claimed`."""

    def __init__(self, path: PathLike, *, temporary: bool = False) -> None:
        self.path = Path(path)
        self.temporary = temporary

    @property
    def holds_study(self) -> bool:
        return (self.path / MANIFEST).exists()

    def manifest(self) -> Manifest:
        file = self.path / MANIFEST
        if not self.holds_study:
            raise ValueError(f"{self.path} holds no study: it has no {MANIFEST}")
        try:
            manifest = json.loads(file.read_text("utf-8"))
            check_format(file, manifest["format"], FORMAT)
            if manifest.pop("checksum") != _manifest_checksum(manifest):
                raise KeyError("its checksum does not match")
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
            raise ValueError(f"{file} is damaged or was edited: {error}") from None
        return manifest

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder against other runs. The lock goes with the process, however it ends."""
        import filelock

        self.path.mkdir(parents=True, exist_ok=True)
        others = [file for file in self.path.iterdir() if not file.name.startswith(".")]
        if others and not self.holds_study:
            raise ValueError(f"{self.path} holds other files and no study; choose an empty folder")
        lock = filelock.FileLock(self.path / LOCK)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise ValueError(f"{self.path} is in use by another run") from None
        try:
            for pattern in (".*.partial", "pieces/*/.*.partial"):
                for leftover in self.path.glob(pattern):
                    with suppress(OSError):
                        leftover.unlink()
            yield
        except KeyboardInterrupt as interruption:
            if not self.temporary:
                interruption.add_note(
                    f"What was finished is kept in {self.path}. To go on from there, run the same "
                    "again, with the same folder."
                )
            raise
        finally:
            lock.release()

    def seed(self, given: checks.Seed) -> int:
        """Return the seed given, or else the study's own, or else a fresh one."""
        if given is None and self.holds_study:
            return self.manifest()["settings"]["seed"]
        return checks.seed(given)

    def labels(self) -> set[str]:
        """Return the headings of the labels of the study that is there, if there is one."""
        scenarios = self.manifest()["scenarios"] if self.holds_study else {}
        return {heading for entry in scenarios.values() for heading in entry["labels"]}

    def declare(
        self,
        settings: StudySettings,
        scenarios: Scenarios,
        repeats: Callable[[str], bool] = lambda name: False,
    ) -> None:
        """Write the manifest, unless the folder holds a study that this one does not extend.

        `repeats` says whether a scenario gives its stored rows. It is asked where the stored
        manifest leaves that open.
        """
        versions = [current_versions()]
        if self.holds_study:
            stored = self.manifest()
            for name in without_their_moves(stored["scenarios"], scenarios):
                if repeats(name):
                    stored["scenarios"][name]["values"]["moves"] = scenarios[name]["values"][
                        "moves"
                    ]
            self._refuse_different(stored, list(differences(stored, settings, scenarios)))
            if versions[0]["mateguard"] not in (one["mateguard"] for one in stored["versions"]):
                self._refuse_corrected(stored, repeats)
            versions = stored["versions"] + [v for v in versions if v not in stored["versions"]]
        formats = [KINDS[settings["job"]].format, *formats_for(settings)]
        manifest = Manifest(
            format=max(formats), settings=settings, versions=versions, scenarios=scenarios
        )
        sealed = {**manifest, "checksum": _manifest_checksum(manifest)}
        with atomic(self.path / MANIFEST) as temporary:
            temporary.write_text(json.dumps(sealed, indent=1), "utf-8")

    def _refuse_different(self, stored: Manifest, found: list[Difference]) -> None:
        """Name what the user changed, before anything that only follows from that."""
        if not found:
            return
        difference = min(found, key=lambda one: one.is_derived)
        refused = f"{self.path} holds a different study: {difference.words}"
        first_version = stored["versions"][0]["mateguard"]
        if difference.is_derived and first_version in BEFORE_CORRECTIONS:
            raise ValueError(
                f"{refused}. It was begun by an earlier version, {first_version}. If the input is "
                f"the same, a correction is the cause; {AFTER_CORRECTION}"
            )
        raise ValueError(f"{refused}. Choose another folder")

    def _refuse_corrected(self, stored: Manifest, repeats: Callable[[str], bool]) -> None:
        """What unlike groups' sizes and birth rates come to is not stored, and was corrected."""
        if not isinstance(stored["settings"].get("groups", {}).get("rows"), dict):
            return
        changed = next((name for name in stored["scenarios"] if not repeats(name)), None)
        if changed is not None:
            raise ValueError(
                f"{self.path} was begun by an earlier version, and this one gives {changed!r} "
                f"other replicates; {AFTER_CORRECTION}"
            )

    def write(self, name: str, replicates: range, rows: pd.DataFrame) -> None:
        """A piece that a crash has spoilt fails its checksum, so it need not wait for the disk."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        def plain(column: pd.Series) -> Any:  # several times quicker than going through pandas
            return column.to_numpy() if isinstance(column.dtype, np.dtype) else column

        table = pa.table({key: pa.array(plain(x), from_pandas=True) for key, x in rows.items()})
        if rows.attrs:  # where pandas looks for them
            table = table.replace_schema_metadata({"PANDAS_ATTRS": json.dumps(rows.attrs)})
        sink = pa.BufferOutputStream()
        pq.write_table(
            table,
            sink,
            use_dictionary=len(rows) > 100 or any(map(pa.types.is_dictionary, table.schema.types)),
            write_statistics=False,
        )
        data = sink.getvalue().to_pybytes()
        span = f"{replicates.start}-{replicates.stop}"
        directory = self._directory(name)
        directory.mkdir(parents=True, exist_ok=True)
        temporary = directory / f".{span}.partial"
        temporary.write_bytes(data)
        temporary.replace(directory / f"{span}-{_checksum(name, span, data)}.parquet")

    def read(
        self, name: str, replicates: int, damaged: list[Path] | None = None
    ) -> Iterator[pd.DataFrame]:
        """Yield the sound rows of the replicates below `replicates`, in order and each once.

        A piece whose checksum fails is left out, and added to `damaged`.
        """
        matches = (PIECE.fullmatch(file.name) for file in self._directory(name).glob("*.parquet"))
        done = 0
        for match in sorted(filter(None, matches), key=lambda match: int(match[1])):
            if int(match[1]) >= replicates or int(match[2]) <= done:
                continue
            data = (self._directory(name) / match[0]).read_bytes()
            if _checksum(name, f"{match[1]}-{match[2]}", data) == match[3]:
                rows = pd.read_parquet(io.BytesIO(data))
                yield rows[rows["replicate"].between(done, replicates - 1)]
                done = int(match[2])
            elif damaged is not None:
                damaged.append(self._directory(name) / match[0])

    def _directory(self, name: str) -> Path:
        """A scenario's name never becomes part of a path."""
        return self.path / "pieces" / hashlib.sha256(name.encode()).hexdigest()[:20]


def gaps(pieces: Iterable[pd.DataFrame], replicates: int) -> list[range]:
    """Return the replicates below `replicates` that pieces, which are in order, do not hold."""
    found = []
    done = 0
    for piece in pieces:
        found.append(range(done, min(piece["replicate"].iloc[0], replicates)))
        done = piece["replicate"].iloc[-1] + 1
    return [gap for gap in (*found, range(done, replicates)) if gap]


def _checksum(name: str, span: str, data: bytes) -> str:
    return hashlib.sha256(f"{name}:{span}:".encode() + data).hexdigest()[:16]


def _manifest_checksum(manifest: Manifest) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()[:16]
