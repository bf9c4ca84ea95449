"""A project folder that is driven through the real Snakemake."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import yaml

from snakecircus.simulation import Unit, grid, simulate
from snakecircus.store.result import read_spikes


@dataclass
class Project:
    folder: Path

    def __truediv__(self, path):
        return self.folder / path

    def call(self, module, *arguments, status=0, env=None, prefix=(), python=sys.executable):
        """Returns all that the command printed."""
        done = subprocess.run(
            [*prefix, python, "-m", module, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | {key: str(value) for key, value in (env or {}).items()},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        assert done.returncode == status, done.stdout
        return done.stdout

    def run(self, *options, **how):
        return self.call("snakecircus", "run", "config.yaml", *options, **how)

    def planned(self, *options, **how):
        """The jobs that a dry run lists, as {recording: {job}}."""
        jobs = {}
        for name, job in re.findall(r"^Job \d+: (\S+): (.*)$", self.run(*options, "--dry-run", **how), re.MULTILINE):
            jobs.setdefault(name, set()).add(job)
        return jobs

    def read_config(self):
        return yaml.safe_load((self / "config.yaml").read_text())

    def configure(self, **sections):
        config = self.read_config()
        for name, keys in sections.items():
            config[name] = config.get(name, {}) | keys
        (self / "config.yaml").write_text(yaml.safe_dump(config))

    def starts(self, name="m1"):
        """When each job last started."""
        return {
            path.stem: json.loads(path.read_text())["started"]
            for path in self.folder.glob(f"results/{name}/logs/*.json")
        }

    def spikes(self, path="results/m1/m1.result.hdf5"):
        """Each unit's spike times."""
        return [train.samples.tolist() for train in read_spikes(self / path).trains]

    def copy(self, folder):
        """With times as far from the truth as a copy can make them: the last file written is the oldest."""
        shutil.copytree(self.folder, folder, symlinks=True)
        files = sorted(filter(os.path.isfile, folder.rglob("*")), key=os.path.getmtime)
        for age_s, file in enumerate(files):
            os.utime(file, (time.time() - age_s,) * 2)
        return Project(folder)

    def start(self, *options, env=None):
        """A run in a process group of its own, as a terminal would start it."""
        return subprocess.Popen(
            [sys.executable, "-m", "snakecircus", "run", "config.yaml", *options],
            cwd=self.folder,
            env=os.environ | (env or {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            # Under nohup, or in the background, it would inherit that these are ignored.
            preexec_fn=lambda: [signal.signal(each, signal.SIG_DFL) for each in (signal.SIGINT, signal.SIGHUP)],
        )

    def contents(self, folder="results"):
        files = filter(os.path.isfile, (self / folder).rglob("*"))
        return {path.relative_to(self / folder): (path.stat().st_mtime_ns, path.read_bytes()) for path in files}

    def curate(self, phy="results/m1/phy"):
        """Merges units 0 and 1 as a good cluster 9, and calls unit 2 noise. Returns each spike's cluster."""
        clusters = np.load(self / phy / "spike_clusters.npy")
        clusters[clusters < 2] = 9
        np.save(self / phy / "spike_clusters.npy", clusters)
        (self / phy / "cluster_group.tsv").write_text("cluster_id\tgroup\n2\tnoise\n9\tgood\n")
        return clusters


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """`m1`: 8 s of a tetrode with three cells, of which one is known."""
    folder = tmp_path_factory.mktemp("original")
    units = [Unit(position, size=size, rate_hz=15) for position, size in [((0, 0), 14), ((25, 0), 20), ((12, 30), 16)]]
    made = simulate(grid(2, 2), units, seconds=8, seed=3)
    made.write(folder, "m1", fitting={"chunk": 1}, validating={"make_plots": "none", "max_iter": 5, "roc_sampling": 2})
    (folder / "known.txt").write_text("".join(f"{sample}\n" for sample in made.trains[0]))
    return Project(folder)


@pytest.fixture(scope="session")
def reference(original, tmp_path_factory):
    """The clean run, which no test may change."""
    project = original.copy(tmp_path_factory.mktemp("reference") / "project")
    project.configure(validating={"juxta_spikes": "known.txt"})
    project.printed = project.run()
    assert sum(map(len, project.spikes())) > 300
    return project


@pytest.fixture
def customised(tmp_path):
    """The environment in which every Python process of a run starts with the given code."""

    def environment(code, **variables):
        (tmp_path / "sitecustomize.py").write_text(code)
        search = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
        return {"PYTHONPATH": search, **variables}

    return environment


@pytest.fixture
def fresh(original, tmp_path):
    return original.copy(tmp_path / "project")


@pytest.fixture
def finished(reference, tmp_path):
    return reference.copy(tmp_path / "project")
