"""Gets the programs that some tests need and this machine lacks. `make test` runs it.

Usage: install_test_programs.py FOLDER [PROGRAM...]

Each source in `SOURCES` is tried in turn. Only the first installs anything outside FOLDER, and only
for root. The others put a launcher in FOLDER/bin, which the tests add to their PATH. A program that
cannot be had is no error here: its tests are skipped, and say how to get it.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

_LONGEST_STEP_SECONDS = 900
_APT_INSTALL = ("install", "--yes", "--no-install-recommends")


@dataclass(frozen=True)
class Program:
    """A program, and where to get it. Its Debian package has the same name."""

    name: str
    conda_package: str | None
    debian_file: str | None = None
    """The executable in the Debian package, if it also runs when unpacked elsewhere."""
    debian_companions: tuple[str, ...] = ()
    """Packages that must be unpacked beside it."""
    starts_a_service: bool = False
    """Installing its Debian package would leave a server running on the machine."""
    other_names: tuple[str, ...] = ()
    version_option: str = "--version"


PROGRAMS = (
    Program(
        "redis-server",
        "redis-server",
        "usr/bin/redis-server",
        ("redis-tools",),
        starts_a_service=True,
    ),
    Program(
        "chromium",
        None,
        "usr/lib/chromium/chromium",
        ("chromium-common", "fonts-dejavu-core"),
        other_names=("chromium-browser", "google-chrome", "google-chrome-stable"),
    ),
    Program("npm", "nodejs"),
    Program("curl", "curl", "usr/bin/curl"),
    Program("git", "git"),
    Program("openssl", "openssl", version_option="version"),
)


def run(folder: Path, *command: str | Path, **variables: str) -> bool:
    """Whether the command succeeded. Its output goes to FOLDER/install.log."""
    with (folder / "install.log").open("a") as log:
        print("$", shlex.join(map(str, command)), file=log, flush=True)
        try:
            ended = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | variables,
                timeout=_LONGEST_STEP_SECONDS,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            print(error, file=log)
            return False
    return ended.returncode == 0


def find(program: Program, folder: Path) -> str | None:
    """Where the tests will find the program."""
    path = os.pathsep.join([os.environ.get("PATH", ""), str(folder / "bin")])
    found = (shutil.which(name, path=path) for name in (program.name, *program.other_names))
    return next(filter(None, found), None)


def add_launcher(program: Program, folder: Path, target: Path, **variables: str) -> None:
    """Write FOLDER/bin/NAME, which runs `target` with these variables. Keep it if it works."""
    lines = ["#!/bin/sh", *(f"export {name}={shlex.quote(v)}" for name, v in variables.items())]
    launcher = folder / "bin" / program.name
    launcher.write_text("\n".join([*lines, f'exec {shlex.quote(str(target))} "$@"\n']))
    launcher.chmod(0o755)
    if not run(folder, launcher, program.version_option):
        launcher.unlink()


def install_debian_package(program: Program, folder: Path) -> None:
    """For root: install the package in the usual way."""
    if os.geteuid() != 0 or program.starts_a_service or not shutil.which("apt-get"):
        return
    run(folder, "apt-get", "update")  # one unreachable source fails it, yet the rest may serve
    run(folder, "apt-get", *_APT_INSTALL, program.name, DEBIAN_FRONTEND="noninteractive")


def unpack_debian_package(program: Program, folder: Path) -> None:
    """For any user: download the package and the libraries that it lacks, and unpack them."""
    if program.debian_file is None or not shutil.which("apt-get"):
        return
    apt, root = folder / "apt", folder / "debian"
    for needed in ("lists/partial", "archives/partial"):
        (apt / needed).mkdir(parents=True, exist_ok=True)
    settings = [f"Dir::State::Lists={apt / 'lists'}", f"Dir::Cache={apt}", "Debug::NoLocking=1"]
    apt_get = ["apt-get", *(f"--option={setting}" for setting in settings)]
    run(folder, *apt_get, "update")
    packages = (program.name, *program.debian_companions)
    if run(folder, *apt_get, *_APT_INSTALL, "--download-only", "--reinstall", *packages):
        for package in (apt / "archives").glob("*.deb"):
            run(folder, "dpkg-deb", "--extract", package, root)
        platform = sysconfig.get_config_var("MULTIARCH")
        places = (f"lib/{platform}", f"usr/lib/{platform}", f"usr/lib/{platform}/pulseaudio")
        add_launcher(
            program,
            folder,
            root / program.debian_file,
            LD_LIBRARY_PATH=":".join(str(root / place) for place in places),
            # With these, a browser finds the unpacked fonts on a machine that has none.
            FONTCONFIG_PATH=str(root / "etc/fonts"),
            XDG_DATA_HOME=str(root / "usr/share"),
        )
    shutil.rmtree(apt)


def install_from_conda_forge(program: Program, folder: Path) -> None:
    """For any user who has micromamba, mamba or conda."""
    manager = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    if manager is None or program.conda_package is None:
        return
    prefix = folder / "conda" / program.name
    options = ["--yes", "--prefix", str(prefix), "--override-channels", "--channel", "conda-forge"]
    if run(folder, manager, "create", *options, program.conda_package):
        if program.name == "npm":  # the tools that it installs look for `node` on the PATH
            (folder / "bin" / "node").unlink(missing_ok=True)
            (folder / "bin" / "node").symlink_to(prefix / "bin" / "node")
        path = os.pathsep.join([str(prefix / "bin"), os.defpath])
        add_launcher(program, folder, prefix / "bin" / program.name, PATH=path)


def download_playwrights_browser(program: Program, folder: Path) -> None:
    """For Chromium alone, on a machine that reaches Playwright's own download site."""
    install = (sys.executable, "-m", "playwright", "install", "--no-shell", "chromium")
    if program.name == "chromium" and run(folder, *install):
        from playwright.sync_api import sync_playwright

        with sync_playwright() as playwright:
            add_launcher(program, folder, Path(playwright.chromium.executable_path))


SOURCES = (
    install_debian_package,
    unpack_debian_package,
    install_from_conda_forge,
    download_playwrights_browser,
)


def main(folder: Path, names: list[str]) -> None:
    (folder / "bin").mkdir(parents=True, exist_ok=True)
    for program in PROGRAMS:
        is_named_elsewhere = program.name == "chromium" and os.environ.get("MCRISK_TEST_CHROMIUM")
        if (names and program.name not in names) or is_named_elsewhere or find(program, folder):
            continue
        print(f"Getting {program.name}, which some tests need", flush=True)
        for source in SOURCES:
            source(program, folder)
            if find(program, folder):
                break
        else:
            print(f"Could not get {program.name}; see {folder / 'install.log'}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), sys.argv[2:])
