"""Install the project into .venv and run its tests: `python tests/run.py [pytest arguments]`.

It needs only Python 3.11 or later. On Debian and Ubuntu it also installs the libraries that Qt needs, and
without a display it runs the tests under Xvfb.
"""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

QT_PACKAGES = [
    *("libgl1", "libegl1", "libopengl0", "libgl1-mesa-dri", "libglib2.0-0", "libdbus-1-3", "libfontconfig1"),
    *("fonts-dejavu-core", "libx11-xcb1", "libxkbcommon-x11-0", "libxcb-cursor0", "libxcb-icccm4", "libxcb-image0"),
    *("libxcb-keysyms1", "libxcb-randr0", "libxcb-render-util0", "libxcb-shape0", "libxcb-xfixes0"),
]


def run(*command):
    if status := subprocess.call(command, cwd=ROOT):
        sys.exit(status)


def is_installed(package):
    # Some distributions have renamed libraries with the suffix t64.
    query = ["dpkg-query", "--show", "--showformat=${Status}\n", package, f"{package}t64"]
    return "ok installed" in subprocess.run(query, capture_output=True, text=True).stdout


def install_system_packages(packages):
    if not shutil.which("apt-get"):
        return
    if missing := [package for package in packages if not is_installed(package)]:
        apt = [*([] if os.geteuid() == 0 else ["sudo"]), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        run(*apt, "update")
        run(*apt, "install", "--yes", "--no-install-recommends", *missing)


def can_make_environments():
    return subprocess.call([sys.executable, "-c", "import ensurepip"], stderr=subprocess.DEVNULL) == 0


def install_project():
    """uv is many times faster than pip, but does not read pip's settings, so pip is the fallback."""
    project = ("--quiet", "--editable", ".[test,lint]")
    run(PYTHON, "-m", "pip", "install", "--quiet", "uv")
    if subprocess.call([PYTHON, "-m", "uv", "pip", "install", "--python", PYTHON, *project], cwd=ROOT):
        run(PYTHON, "-m", "pip", "install", *project)


def main():
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or every test's subprocess would compile napari anew
    headless = sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    display_packages = ["xvfb", "xauth"] if headless else []
    install_system_packages(QT_PACKAGES + display_packages + ([] if can_make_environments() else ["python3-venv"]))
    if headless and not shutil.which("xvfb-run"):
        sys.exit("There is no display. Install xvfb-run and Mesa with your package manager, then run this again.")
    if not PYTHON.exists():
        venv.create(ROOT / ".venv", with_pip=True, symlinks=os.name != "nt")
    install_project()
    if headless:
        os.environ.pop("QT_QPA_PLATFORM", None)  # napari cannot draw on the offscreen platform
    display = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1600x1000x24"] if headless else []
    run(*display, PYTHON, "-m", "pytest", *(sys.argv[1:] or ["--numprocesses=2", "--dist=loadfile", "--durations=25"]))


if __name__ == "__main__":
    main()
