"""Real files, each in two releases, fetched through pip, npm and cargo. Nothing in them is run."""

import gzip
import io
import subprocess
import tarfile
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from zipfile import ZipFile

# From a version and an empty folder to the file's content.
Fetch = Callable[[str, Path], bytes]


@dataclass(frozen=True)
class Pair:
    name: str
    old: Path
    new: Path


def quietly(command: str, folder: Path) -> None:
    done = subprocess.run(command.split(), cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"`{command}` failed: {done.stderr}")


def wheel(package: str, pick: Callable[[Path], bytes], machine: str = "x86_64") -> Fetch:
    def fetch(version: str, folder: Path) -> bytes:
        target = f"--only-binary :all: --python-version 3.11 --platform manylinux2014_{machine}"
        quietly(f"pip download --no-deps {target} {package}=={version}", folder)
        return pick(next(folder.glob("*.whl")))

    return fetch


def member(name: str) -> Callable[[Path], bytes]:
    return lambda path: ZipFile(path).read(name)


def largest(path: Path) -> bytes:
    with ZipFile(path) as source:
        return source.read(max(source.infolist(), key=lambda item: item.file_size))


def unzipped(path: Path) -> bytes:
    """The files of a wheel in one tar: sorted by name, with no dates or owners."""
    packed = io.BytesIO()
    with ZipFile(path) as source, tarfile.TarFile(None, "w", packed, tarfile.GNU_FORMAT) as tar:
        for item in sorted(source.infolist(), key=lambda item: item.filename):
            if not item.is_dir():
                header = tarfile.TarInfo(item.filename)
                header.size = item.file_size
                tar.addfile(header, source.open(item))
    return packed.getvalue()


def tarball(package: str, version: str, folder: Path) -> Path:
    quietly(f"npm pack {package}@{version}", folder)
    return next(folder.glob("*.tgz"))


def npm(package: str, name: str | None = None) -> Fetch:
    """One file of the package, or without a name its whole tar."""

    def fetch(version: str, folder: Path) -> bytes:
        path = tarball(package, version, folder)
        if name is None:
            return gzip.decompress(path.read_bytes())
        return subprocess.check_output(["tar", "-xzOf", path, f"package/{name}"])

    return fetch


def npm_archive(package: str) -> Fetch:
    return lambda version, folder: tarball(package, version, folder).read_bytes()


def crate(package: str, name: str) -> Fetch:
    def fetch(version: str, folder: Path) -> bytes:
        quietly("cargo init --lib --vcs none --name scratch", folder)
        quietly(f"cargo add {package}@={version}", folder)
        quietly("cargo vendor --respect-source-config", folder)
        return (folder / "vendor" / package / name).read_bytes()

    return fetch


NUMPY_CORE = "numpy/core/_multiarray_umath.cpython-311-x86_64-linux-gnu.so"
OXIDE = "tailwindcss-oxide.win32-x64-msvc.node"
Sources = list[tuple[str, str, str, Fetch]]
# The constants were chosen on these.
TUNED: Sources = [
    ("ca-bundle", "2024.2.2", "2024.6.2", wheel("certifi", member("certifi/cacert.pem"))),
    ("lodash-tar", "4.17.20", "4.17.21", npm("lodash")),
    ("numpy-so", "1.26.3", "1.26.4", wheel("numpy", member(NUMPY_CORE))),
    ("sqlite-c", "0.28.0", "0.30.0", crate("libsqlite3-sys", "sqlite3/sqlite3.c")),
    ("esbuild-exe", "0.21.4", "0.21.5", npm("@esbuild/linux-x64", "bin/esbuild")),
    ("botocore-zip", "1.34.100", "1.34.101", wheel("botocore", Path.read_bytes)),
    ("compat-json", "5.5.30", "5.5.31", npm("@mdn/browser-compat-data", "data.json")),
    ("django-tar", "4.2.10", "4.2.11", wheel("Django", unzipped)),
    ("typescript-tar", "5.4.4", "5.4.5", npm("typescript")),
    ("numpy-tar", "1.26.3", "1.26.4", wheel("numpy", unzipped)),
]
# No constant may ever be chosen on these.
UNTUNED: Sources = [
    ("sympy-tar", "1.13.2", "1.13.3", wheel("sympy", unzipped)),
    ("sphinx-tar", "7.3.7", "7.4.7", wheel("Sphinx", unzipped)),
    ("tzdata-tar", "2024.1", "2024.2", wheel("tzdata", unzipped)),
    ("eslint-tar", "9.10.0", "9.11.0", npm("eslint")),
    ("three-js", "0.168.0", "0.169.0", npm("three", "build/three.module.min.js")),
    ("caniuse-json", "1.0.30001660", "1.0.30001664", npm("caniuse-db", "data.json")),
    ("pydantic-so", "2.23.3", "2.23.4", wheel("pydantic-core", largest)),
    ("lxml-arm64", "5.2.1", "5.2.2", wheel("lxml", largest, "aarch64")),
    ("ruff-arm64", "0.6.7", "0.6.8", wheel("ruff", largest, "aarch64")),
    ("duckdb-so", "1.1.1", "1.1.2", wheel("duckdb", largest)),
    ("oxide-windows", "4.0.1", "4.0.2", npm("@tailwindcss/oxide-win32-x64-msvc", OXIDE)),
    ("esbuild-macos", "0.23.0", "0.23.1", npm("@esbuild/darwin-arm64", "bin/esbuild")),
]
# Nor on these, which are compressed.
ARCHIVES: Sources = [
    ("sympy-whl", "1.13.2", "1.13.3", wheel("sympy", Path.read_bytes)),
    ("pillow-whl", "10.3.0", "10.4.0", wheel("pillow", Path.read_bytes)),
    ("eslint-tgz", "9.10.0", "9.11.0", npm_archive("eslint")),
    ("react-dom-tgz", "18.3.0", "18.3.1", npm_archive("react-dom")),
]
SETS = {"tuned": TUNED, "untuned": UNTUNED, "archives": ARCHIVES}


def pairs(store: Path, sources: Sources = TUNED) -> list[Pair]:
    """Every pair, after fetching those that `store` lacks."""
    found = []
    for name, old, new, fetch in sources:
        pair = Pair(name, store / name / "old", store / name / "new")
        for path, version in ((pair.old, old), (pair.new, new)):
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                part = path.with_suffix(".part")
                with tempfile.TemporaryDirectory() as folder:
                    part.write_bytes(fetch(version, Path(folder)))
                part.rename(path)
        found.append(pair)
    return found
