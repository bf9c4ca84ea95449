"""What was written against the first release keeps working, and what it stored opens whole."""

import io
import json
import pickle
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

from snakecircus.installation import PACKAGE
from snakecircus.settings.sections import SECTIONS

RELEASE = "8f31195"
ROOT = Path(__file__).parents[2]

READER = """
import numpy as np

class Reader:
    n_columns = 4

    def __init__(self, path):
        self.samples = np.fromfile(path, np.int16).reshape(-1, 4)
        self.n_samples = len(self.samples)

    def read(self, start, stop):
        return self.samples[start:stop]
"""
# Run by either release. It leaves all that the Python interface gives, as plain values.
LOADER = """
import dataclasses, pickle, snakecircus

loaded = [snakecircus.load_result("results/m1", curated=curated) for curated in (False, True)]
loaded += [loaded[1].labelled("good").part(0)]
values = [dataclasses.asdict(each) | {"times": [each.spike_times_s(unit) for unit in each.labels]} for each in loaded]
with open("loaded.pickle", "wb") as file:
    pickle.dump({"results": values, "names": dict.fromkeys(snakecircus.__all__)}, file)
"""
AFTER_MERGING = {"merging", "exporting for phy", "validating", "report"}


@pytest.fixture(scope="module")
def release(request, tmp_path_factory):
    """Its source. That is kept between runs of the tests, with its compiled code."""
    cache = getattr(request.config, "cache", None)
    folder = cache.mkdir(f"release-{RELEASE}") if cache else tmp_path_factory.mktemp("release")
    if not (folder / "workflow").exists():
        command = ["git", "archive", "--format=zip", RELEASE, "src", "workflow", "profiles"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True) if shutil.which("git") else None
        if not archive or archive.returncode:
            pytest.skip(f"the first release, commit {RELEASE}, is not in this copy's git history")
        with zipfile.ZipFile(io.BytesIO(archive.stdout)) as files:
            files.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def kept(release, original, tmp_path_factory):
    """A project that the release set up and sorted, and that was then curated."""
    project = original.copy(tmp_path_factory.mktemp("kept") / "project")
    how = {"env": {"PYTHONPATH": release / "src"}}
    mine = project.read_config()
    (project / "config.yaml").unlink()
    project.call("snakecircus", "init", "m1.dat", **how)
    shutil.copy(project / "config.yaml", project / "starter.yaml")
    (project / "reader.py").write_text(READER)
    (project / "load.py").write_text(LOADER)
    (project / "merge.txt").write_text("keep t0 t1\n")
    (project / "config.yaml").write_text(json.dumps(mine))
    project.configure(
        data={"file_format": "reader.py:Reader"},
        whitening={"chunk_size": 5},
        merging={"merge_file": "merge.txt"},
        validating={"juxta_spikes": "known.txt"},
    )
    project.call("snakemake", "--cores", "2", **how)
    project.curate()
    project.call("load", **how)
    project.loaded = pickle.loads((project / "loaded.pickle").read_bytes())
    return project


@pytest.fixture
def upgraded(kept, tmp_path):
    return kept.copy(tmp_path / "project")


def assert_holds(new, old):
    """All that there was has the same value. More may have been added."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys()
        for key in old:
            assert_holds(new[key], old[key])
    elif isinstance(old, list | tuple):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        np.testing.assert_array_equal(new, old, strict=True)


def test_load_result_gives_the_same_values(upgraded, kept):
    upgraded.call("load")
    assert kept.loaded["results"][1]["labels"] == {2: "noise", 9: "good"}
    assert_holds(pickle.loads((upgraded / "loaded.pickle").read_bytes()), kept.loaded)


@pytest.mark.parametrize("has_metadata", [True, False])
def test_nothing_is_sorted_again_and_the_summary_says_how_to(upgraded, has_metadata):
    if not has_metadata:
        shutil.rmtree(upgraded / ".snakemake")
    before = upgraded.contents("results/m1")
    printed = upgraded.call("snakemake", "--profile", "profiles/local")
    assert "Sorted: 1 of 1. Nothing to be done.\n  m1: 3 units" in printed
    assert "Made by an earlier version of snakecircus, and kept: 1 (m1)." in printed
    assert before.items() <= upgraded.contents("results/m1").items()
    assert '"state":"sorted"' in (upgraded / "results/index.html").read_text()
    if has_metadata:
        option = re.search(r"To redo them, add `(.*)`", printed)[1]
        assert len(upgraded.planned(*option.split())["m1"]) == len(upgraded.starts())
    else:  # from that run on, the raw file is known by its content
        np.fromfile(upgraded / "m1.dat", np.int16)[::-1].tofile(upgraded / "m1.dat")
        assert "filtering" in upgraded.planned()["m1"]


def test_a_merging_key_reruns_from_the_old_files_and_keeps_files_columns_and_curation(upgraded, kept):
    upgraded.configure(merging={"cc_overlap": 0.8})
    assert "merging.cc_overlap was 0.75 and is now 0.8" in upgraded.run()
    rerun = {job for job, start in upgraded.starts().items() if start != kept.starts().get(job)}
    assert rerun == {"merging", "converting", "validating", "report"}
    assert kept.contents().keys() <= upgraded.contents().keys()
    for table in ("units.tsv", "merge_candidates.tsv"):
        old, new = ((each / "results/m1" / table).read_text().split("\n")[0].split() for each in (kept, upgraded))
        assert set(old) <= set(new)
    upgraded.call("load")
    curated = pickle.loads((upgraded / "loaded.pickle").read_bytes())["results"][1]
    assert sorted(curated["labels"].values()) == ["good", "noise"]
    # The report shows the settings that made the spikes, not today's defaults.
    assert '"key":"peaks","value":"negative"' in (upgraded / "results/m1/report.html").read_text()
    assert upgraded.planned() == {}


def test_old_templates_feed_todays_fitting(upgraded, kept):
    upgraded.run("fitting", "--forcerun", "fit_recording")
    for old, new in zip(kept.spikes(), upgraded.spikes(), strict=True):
        assert len(set(old) & set(new)) > 0.9 * max(len(old), len(new))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"detection": {"peaks": "both"}}, "detection.peaks was negative and is now both"),
        ({"whitening": {"chunk_size": None}}, "whitening.chunk_size was 5 and is now"),
        ({"detection": {"dead_channels": [3]}}, "detection.dead_channels was [] and is now [3]"),
        (("merge.txt", "t1", "t2"), "merging is out of date, because merge.txt"),
        (("probe.prb", "25", "35"), "filtering is out of date, because probe.prb"),
    ],
)
def test_a_change_made_together_with_the_upgrade_is_noticed(upgraded, change, reason):
    if isinstance(change, dict):
        upgraded.configure(**change)
    else:
        (upgraded / change[0]).write_text((upgraded / change[0]).read_text().replace(*change[1:]))
    assert reason in upgraded.run("--dry-run")


def test_a_recording_archived_before_the_upgrade_stays_under_its_glob(upgraded):
    (upgraded / "m1.dat").unlink()
    (upgraded / "config.yaml").write_text(json.dumps(upgraded.read_config() | {"recordings": "*.dat"}))
    assert "Sorted: 1 of 1. Nothing to be done." in upgraded.run()


def test_its_config_reader_class_and_commands_work(upgraded):
    shutil.rmtree(upgraded / "results")
    # As a user would fill it in, and with every default that it lists typed out.
    filled = {"sampling_rate": 20000, "data_dtype": "int16", "nb_channels": 4, "file_format": "reader.py:Reader"}
    text = re.sub(r"(?m)^  # (?=\w+:)(?!mouse)", "  ", (upgraded / "starter.yaml").read_text())
    for key, value in filled.items():
        text = re.sub(rf"(?m)^  {key}:.*", f"  {key}: {value}", text)
    (upgraded / "config.yaml").write_text(text)
    assert "Recordings ready to sort: 1." in upgraded.call("snakecircus", "check", "config.yaml")
    upgraded.call("snakemake", "filtering", "--cores", "1")
    assert (upgraded / "m1/m1.filtered.dat").stat().st_size == (upgraded / "m1.dat").stat().st_size
    commands = upgraded.call("snakecircus", "--help")
    assert all(f"\n    {command}" in commands for command in ("run", "check", "init", "import", "compare-devices"))


def test_its_targets_rules_and_slurm_profile_work(upgraded, release):
    source = "".join(path.read_text() for path in (release / "workflow").rglob("*.smk"))
    rules = re.findall(r"(?m)^(?:use rule \w+ as|rule) (\w+)", source)
    targets = ["all", "sort", "checking", *(rule for rule in rules if rule in (*SECTIONS, "preview"))]
    assert len(targets) == 13
    listed = upgraded.call("snakemake", "--list-rules")
    assert set(rules) <= set(re.findall(r"(?m)^\w+", listed))
    planned = upgraded.call("snakemake", *targets, "--profile", "slurm", "--dry-run", "--forcerun", "merge_units")
    assert set(re.findall(r"Job \d+: m1: (.*)", planned)) == AFTER_MERGING | {"preview"}


def test_the_defaults_that_we_remember_are_the_releases(kept, release):
    (kept.folder.parent / "defaults.py").write_text(
        "import json\nfrom snakecircus.settings.sections import SECTIONS, provenance\n"
        "print(json.dumps(provenance(*(section() for section in SECTIONS.values()))))"
    )
    printed = type(kept)(kept.folder.parent).call("defaults", env={"PYTHONPATH": release / "src"})
    assert json.loads(printed) == json.loads((PACKAGE / "runtime/history/first_defaults.json").read_text())
