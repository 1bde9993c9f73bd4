"""Ten updates such as operators send: directories, an image, a database and a log.

Needs mke2fs.
"""

import filecmp
import os
import random
import shutil
import sqlite3
import subprocess
import tarfile
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from corpus import Pair

# Makes the old and the new version, at these two paths.
Build = Callable[[Path, Path], None]

THEN, NOW = 1_700_000_000, 1_710_000_000
UUID = "01234567-89ab-cdef-0123-456789abcdef"


def stamp(root: Path, time_of: Callable[[Path], int]) -> None:
    for path in [*root.rglob("*"), root]:
        os.utime(path, (THEN, time_of(path)), follow_symlinks=False)


def size(path: Path) -> int:
    return sum(one.stat().st_size for one in [path, *path.rglob("*")] if one.is_file())


def unpacked(tars: Pair, old: Path, new: Path) -> None:
    """Two directories, in which only the changed files have a new time."""
    for archive, root in ((tars.old, old), (tars.new, new)):
        with tarfile.open(archive) as tar:
            for member in tar:
                if member.isfile() and (content := tar.extractfile(member)):
                    (root / member.name).parent.mkdir(parents=True, exist_ok=True)
                    (root / member.name).write_bytes(content.read())

    def time_of(path: Path) -> int:
        before = old / path.relative_to(new)
        same = path.is_dir() or before.is_file() and filecmp.cmp(before, path, shallow=False)
        return THEN if same else NOW

    stamp(old, lambda _: THEN)
    stamp(new, time_of)


def rearranged(source: Path, how: str, old: Path, new: Path) -> None:
    """The same files, but touched, or with a third of the bytes renamed or removed as a folder."""
    shutil.copytree(source, old)
    shutil.copytree(source, new)
    third = size(new) / 3
    folder = min(sorted(filter(Path.is_dir, new.rglob("*"))), key=lambda p: abs(size(p) - third))
    if how == "renamed":
        folder.rename(new / "moved")
    elif how == "pruned":
        shutil.rmtree(folder)
    dice = random.Random(1)
    stamp(old, lambda _: THEN)
    stamp(new, lambda _: NOW + dice.randrange(600) if how == "touched" else THEN)


def image(trees: Path, old: Path, new: Path) -> None:
    make = ["mke2fs", "-q", "-t", "ext4", "-b", "4096", "-U", UUID, "-E", f"hash_seed={UUID}"]
    for side in (old, new):
        subprocess.run(
            [*make, "-d", str(trees / side.name), str(side), "256M"],
            check=True,
            stdout=subprocess.DEVNULL,
            env=os.environ | {"E2FSPROGS_FAKE_TIME": str(THEN)},
        )


def event(dice: random.Random, number: int) -> tuple[int, str, str, int]:
    host = f"pump-{dice.randrange(400):03}.plant.example"
    state = dice.choice(["ok", "ok", "ok", "low flow", "valve stuck"])
    return THEN + number, host, state, dice.getrandbits(20)


def database(old: Path, new: Path) -> None:
    """Half a million indexed rows, of which 500 change and 2,000 are added."""
    dice, add = random.Random(1), "insert into reading values (?, ?, ?, ?)"
    with closing(sqlite3.connect(old)) as db, db:
        db.execute("create table reading (time, host, state, value)")
        db.execute("create index by_host on reading (host, time)")
        db.executemany(add, (event(dice, n) for n in range(500_000)))
    shutil.copy(old, new)
    with closing(sqlite3.connect(new)) as db, db:
        rows = [(dice.randrange(500_000),) for _ in range(500)]
        db.executemany("update reading set value = value + 1 where rowid = ?", rows)
        db.executemany(add, (event(dice, n) for n in range(500_000, 502_000)))


def log(old: Path, new: Path) -> None:
    """The first half is dropped, and 1% is appended."""
    dice = random.Random(1)
    lines = ["{} {} state={} value={}\n".format(*event(dice, n)) for n in range(505_000)]
    old.write_text("".join(lines[:500_000]))
    new.write_text("".join(lines[250_000:]))


def pairs(files: list[Pair], store: Path) -> list[Pair]:
    """Every scene, after building from `files` those that `store` lacks."""
    tars = [pair for pair in files if pair.name.endswith("-tar")]
    scenes: dict[str, Build] = {
        pair.name.replace("-tar", "-tree"): partial(unpacked, pair) for pair in tars
    }
    largest = store / "numpy-tree"
    for how in ("touched", "renamed", "pruned"):
        scenes[f"{how}-tree"] = partial(rearranged, largest / "old", how)
    scenes |= {"ext4-image": partial(image, largest), "database": database, "rotated-log": log}
    for name, build in scenes.items():
        if not (store / name).exists():
            draft = store / f".{name}"
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(parents=True)
            build(draft / "old", draft / "new")
            draft.rename(store / name)
    return [Pair(name, store / name / "old", store / name / "new") for name in scenes]
