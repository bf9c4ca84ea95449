"""The parts of planning that need no Snakemake."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from snakemake.profiles import ProfileConfigFileParser

from snakecircus.installation import PACKAGE, PROFILES, WORKFLOW
from snakecircus.runtime.history.code import code_behind
from snakecircus.runtime.jobs import give_cupy_a_cache
from snakecircus.runtime.planning import resources
from snakecircus.runtime.planning.place import place_of
from snakecircus.store.layout import Layout

TETRODE = resources.Size(4, 300, 30000)
NEUROPIXELS_HOUR = resources.Size(384, 3600, 30000)

pieces = st.text(st.characters(exclude_characters="/\0", exclude_categories=["Cs"]), min_size=1).filter(
    lambda text: text.strip(".")
)


@given(pieces, pieces, st.just("") | pieces)
def test_snakemake_sees_plain_paths_that_lead_back_to_the_real_ones(folder, name, suffix):
    layout = Layout(Path(folder, name), name, suffix)
    place = place_of(layout)
    for file in (lambda each: each.basis, lambda each: each.phy_mark, lambda each: each.log("fitting-0-of-2")):
        assert not set(str(file(place.seen))) & set(" {}<>'\"$`,;%\\\n")
        assert place.real(file(place.seen)) == file(layout)


def test_a_link_to_deleted_traces_is_removed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    place = place_of(Layout(tmp_path / "a b", "a b"))
    place.layout.folder.mkdir()
    place.layout.filtered.touch()
    place.restore_links([place.seen.filtered])
    assert place.seen.filtered.exists()
    place.layout.filtered.unlink()
    place.restore_links([place.seen.filtered])
    assert not place.seen.filtered.is_symlink()


def test_every_module_that_a_script_loads_is_tracked():
    scripts = sorted((WORKFLOW / "scripts").glob("*.py"))
    imports = {script.name: script.read_text().partition("\nwith running")[0] for script in scripts}
    program = """
import json, sys
import snakecircus.runtime.jobs
shared, loaded = set(sys.modules), {}
for script, imports in json.loads(sys.argv[1]).items():
    exec(imports)
    own = [name for name in sys.modules if name.startswith("snakecircus") and name not in shared]
    loaded[script] = [sys.modules.pop(name).__file__ for name in own]
print(json.dumps(loaded))
"""
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", program, json.dumps(imports)]))
    assert str(PACKAGE / "signal/chunks.py") in loaded["fitting.py"]
    for script in scripts:
        modules = {Path(file) for file in loaded[script.name] if not file.endswith("__init__.py")}
        assert modules <= code_behind(script), script.name


def test_code_that_is_loaded_late_or_by_name_is_tracked_too():
    assert PACKAGE / "recordings/formats/nwb.py" in code_behind(WORKFLOW / "scripts/filtering.py")
    assert PACKAGE / "motion/peaks.py" in code_behind(WORKFLOW / "scripts/motion.py")
    assert PACKAGE / "pages/assets/style.css" in code_behind(WORKFLOW / "scripts/report.py")


def test_requests_follow_the_recordings_size():
    def request(size, share, threads):
        return resources.memory_mb(size, share, threads), resources.minutes(size, share)

    assert request(TETRODE, 1, 4) == (2164, 15)
    assert request(NEUROPIXELS_HOUR, 1, 8) == (9283, 123)
    assert request(NEUROPIXELS_HOUR, 1 / 6, 2) == (3475, 65)


def test_one_recording_gets_all_cores_and_many_share_them():
    assert [resources.threads(TETRODE, 64, count) for count in (1, 4, 100)] == [64, 16, 4]
    assert resources.threads(NEUROPIXELS_HOUR, 2, 100) == 2
    assert [resources.shared_threads(size, 2) for size in (TETRODE, NEUROPIXELS_HOUR)] == [1, 2]


@pytest.mark.parametrize("gpus", [0, 1])
def test_the_slurm_profile_follows_its_first_lines(tmp_path, gpus):
    text = (PROFILES / "slurm/config.yaml").read_text().replace("gpus: 1", f"gpus: {gpus}")
    for key, value in {
        "account": "1234",
        "partition": "short",
        "gpu_partition": "big-gpu",
        "gpu_model": "a100",
    }.items():
        text = text.replace(f' {key}: ""', f" {key}: {value}")
    (tmp_path / "config.yaml").write_text(text)
    with open(tmp_path / "config.yaml") as file:
        options = ProfileConfigFileParser().parse(file)
    assert {"slurm_account='1234'", "slurm_partition='short'"} <= set(options["default-resources"])
    fitting = {"slurm_partition='big-gpu'", "gpu_model='a100'"} if gpus else {"gpu=0"}
    assert set(options["set-resources"]) == {
        f"{rule}:{each}" for rule in ("fit_recording", "fit_shard") for each in {*fitting, "nodes=1"}
    }


def test_cupy_gets_a_cache_that_can_be_written(tmp_path, monkeypatch):
    def cache(**variables):
        monkeypatch.setattr(os, "environ", {key: str(tmp_path / value) for key, value in variables.items()})
        give_cupy_a_cache(tmp_path / "scratch")
        return os.environ.get("CUPY_CACHE_DIR")

    (tmp_path / "closed").touch()  # not even root can write below a file
    assert cache(HOME="home") is None
    assert cache(HOME="closed/home") == str(tmp_path / "scratch/cupy")
    assert cache(HOME="closed/home", XDG_CACHE_HOME="cache") == str(tmp_path / "cache/cupy")
    assert cache(HOME="closed/home", CUPY_CACHE_DIR="mine") == str(tmp_path / "mine")
