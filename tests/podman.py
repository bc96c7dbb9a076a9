"""Podman with storage of its own, and the image in it. No registry is needed.

`python -m tests.podman FOLDER` builds the image there.
"""

import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
BASE, SUITE, PYTHON = "localhost/vied-base", "bookworm", "3.11"
_SETTINGS = {
    "CONTAINERS_CONF": """
        [containers]
        default_ulimits = ["nofile=1024:1024", "nproc=4096:4096"]
        log_driver = "k8s-file"
        [engine]
        runtime = "runc"
        cgroup_manager = "cgroupfs"
        events_logger = "file"
        tmp_dir = "{0}/tmp"
        [network]
        network_backend = "netavark"
        network_config_dir = "{0}/networks"
    """,
    "CONTAINERS_STORAGE_CONF": """
        [storage]
        driver = "overlay"
        graphroot = "{0}/storage"
        runroot = "{0}/run"
    """,
}


class Podman:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.settings = {name: str(self.folder / name) for name in _SETTINGS}
        self.settings["PATH"] = f"{os.environ['PATH']}:/usr/sbin"
        for name, text in _SETTINGS.items():
            if not (self.folder / name).exists():
                (self.folder / name).write_text(text.format(self.folder))

    def run(self, *command):
        done = subprocess.run(
            list(map(str, command)), env=os.environ | self.settings, text=True, timeout=900,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        )  # fmt: skip
        if done.returncode:
            raise RuntimeError(f"{command[:3]} failed:\n{done.stdout[-3000:]}")
        return done.stdout

    def __call__(self, *arguments):
        return self.run("podman", *arguments)

    def compose(self, file, *arguments):
        return self.run(
            sys.executable,
            "-m",
            "podman_compose",
            "-p",
            "test",
            "--in-pod=false",
            "-f",
            file,
            *arguments,
        )

    def build_image(self):
        with ThreadPoolExecutor() as pool:
            for job in [pool.submit(self._make_base), pool.submit(self._fetch_wheels)]:
                job.result()
        self(
            "build", "--format=docker", "--network=none", "--pull=never", "--tag=vied",
            "--ulimit=nofile=1024:1024", "--ulimit=nproc=4096:4096", f"--build-arg=BASE={BASE}",
            "--build-arg=PIP_OPTIONS=--no-index --find-links /wheels",
            f"--volume={self.folder}/wheels:/wheels:ro", "-f", ROOT / "docker/Dockerfile", ROOT,
        )  # fmt: skip

    def _make_base(self):
        root = self.folder / "base"
        self.run("debootstrap", "--variant=minbase", "--include=python3-venv", SUITE, root)
        self.run(
            "tar", "-C", root, "--exclude=./var/cache/apt", "-cf", self.folder / "base.tar", "."
        )
        self("import", "--change=ENV PATH=/usr/sbin:/usr/bin", self.folder / "base.tar", BASE)

    def _fetch_wheels(self):
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        wanted = *project["dependencies"], *project["optional-dependencies"]["mms"], "setuptools"
        self.run(
            sys.executable, "-m", "pip", "download", "--only-binary=:all:",
            f"--python-version={PYTHON}", "--dest", self.folder / "wheels", *wanted,
        )  # fmt: skip

    def remove_all(self):
        """Only what lies in this folder's storage."""
        self("rm", "--all", "--force", "--time=0")
        self("rmi", "--all", "--force")


if __name__ == "__main__":
    Podman(sys.argv[1]).build_image()
