"""Installing Farpoint the ways that its users do, and running what was installed."""

import os
import shutil
import subprocess
import sys
import tarfile

from deploy.build_cache import ROOT, cached, run
from deploy.bundle import build_bundle

RELEASES = {"0.1.0": "d9cc53d", "0.2.0": "779099f"}  # the commit of each
_INSTALLER_TOOLS = ("sha256sum", "realpath", "dirname", "cat", "rm", "qemu-aarch64-static")


def command(*words, status=0, **options):
    """Runs it to its end, checks its exit status and returns all that it printed."""
    options.setdefault("cwd", "/")  # so that nothing is imported from the checkout
    result = subprocess.run([str(word) for word in words], capture_output=True, text=True, check=False, **options)
    assert result.returncode == status, result.stdout + result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result.stdout if status == 0 else result.stdout + result.stderr


def unpacked_bundle(architecture, folder):
    path = build_bundle(architecture, folder)
    with tarfile.open(path) as archive:
        archive.extractall(folder)
    path.unlink()
    return path.with_suffix("")


def install_bundle(bundle, prefix, python=sys.executable, status=0):
    """With no compiler on the path and none of this machine's settings for pip."""
    tools = bundle.parent / "tools"
    if not tools.exists():
        tools.mkdir()
        for name in filter(shutil.which, _INSTALLER_TOOLS):
            (tools / name).symlink_to(shutil.which(name))
    # Compiling every module to bytecode takes minutes under emulation, and Python does it on import anyway.
    environment = {"PATH": str(tools), "PYTHON": str(python), "PIP_COMPILE": "0"}
    return command(bundle / "install.sh", prefix, env=environment, status=status)


def old_release(version):
    """Gives the folder of its programs, installed from its own commit and lock file."""

    def build(folder):
        source = folder / "source"
        source.mkdir()
        run("git", "-C", ROOT, "archive", "--output", folder / "source.tar", RELEASES[version])
        run("tar", "--extract", "--file", folder / "source.tar", "--directory", source)
        run(sys.executable, "-m", "venv", folder / "venv")
        install = (folder / "venv/bin/pip", "install", "--quiet")
        run(*install, "--requirement", source / "requirements.lock")
        run(*install, "--no-deps", source)

    return cached(f"release-{version}", (RELEASES[version], os.path.realpath(sys.executable)), build) / "venv/bin"
