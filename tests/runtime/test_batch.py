"""Targets, the keys that name and place files, awkward names, and recordings that fail."""

import json
import shutil

import numpy as np
import pytest

from snakecircus.installation import SNAKEFILE

AWKWARD = """<script> it's "m1", {name} $(touch x) v1.2"""
AWKWARD_FOLDER = f"my {{out}} <results>/{AWKWARD}"


def test_a_run_leaves_the_documented_files_and_says_where(reference):
    endings = "filtered.dat filtered.json basis.hdf5 motion.hdf5 clusters.hdf5 templates.hdf5 result.hdf5"
    endings += " result-merged.hdf5 units.hdf5 beer.dat beer.json"
    others = {"phy", "units.tsv", "merge_candidates.tsv", "report.html", "logs", "origins", ".phy.exported"}
    found = {path.name for path in (reference / "results/m1").iterdir()}
    assert found - {"plots"} == {f"m1.{ending}" for ending in endings.split()} | others
    assert "Sorted: 1 of 1.\n  m1: 3 units" in reference.printed
    assert f"Overview: {reference / 'results/index.html'}" in reference.printed
    assert f"phy template-gui {reference / 'results/m1/phy/params.py'}" in reference.printed
    log = (reference / "results/m1/logs/fitting.log").read_text()
    assert "Scratch files go to results/m1/" in log
    assert "\r" not in log + reference.printed


def test_a_run_prints_a_line_a_job_and_leaves_snakemakes_account_to_its_log(reference):
    lines = reference.printed.splitlines()
    assert lines[0] == "m1: filtering"
    assert len(lines) == len(reference.starts()) + 4
    [log] = (reference / ".snakemake/log").iterdir()
    assert "Building DAG" in log.read_text()


def test_verbose_shows_that_account_and_a_warning_comes_once(fresh):
    np.tile(np.fromfile(fresh / "m1.dat", np.int16).reshape(-1, 4)[:20000], 2).tofile(fresh / "m1.dat")
    fresh.configure(data={"nb_channels": 8, "mapping": ""})
    printed = fresh.run("filtering", "--verbose")
    assert "Building DAG" in printed
    assert printed.count("does not say where its 8 channels lie") == 1


def test_a_result_without_units_is_not_offered_for_curation(fresh):
    np.random.default_rng(0).normal(0, 30, (40000, 4)).astype(np.int16).tofile(fresh / "m1.dat")
    printed = fresh.run()
    assert "Sorted: 1 of 1.\n  m1: no units were found" in printed
    assert "To curate" not in printed


def test_snakemakes_own_complaint_is_shown(fresh):
    assert "No rule to produce nonsense" in fresh.run("nonsense", status=1)


@pytest.mark.parametrize(
    ("targets", "jobs"),
    [
        (["preview", "filtering", "extracting", "validating"], {"preview", "filtering"}),
        (["whitening"], {"filtering", "whitening"}),
        (["clustering", "motion"], {"filtering", "whitening", "estimating drift", "clustering"}),
        (["merging"], {"filtering", "whitening", "estimating drift", "clustering", "fitting", "merging"}),
    ],
)
def test_a_stage_is_a_target(fresh, targets, jobs):
    assert fresh.planned(*targets) == {"m1": jobs}


def test_preview_needs_no_other_job(fresh):
    printed = fresh.run("preview")
    assert "Sorted: 0 of 1.\n  m1: not sorted yet, filtering is next; see results/m1/preview.html" in printed
    assert set(fresh.starts()) == {"preview"}


def test_snakemakes_own_options_name_the_config_and_the_example_stays_out(fresh, tmp_path):
    elsewhere = type(fresh)(tmp_path)
    (fresh / "config").mkdir()
    (fresh / "config/config.yaml").write_text("recordings: {example: example.dat}\nfiltering: {filter: false}")
    (fresh / "config.yaml").rename(tmp_path / "mine.yaml")
    options = ["--snakefile", SNAKEFILE, "--configfile", "mine.yaml", "--directory", fresh.folder, "--cores", 1]
    elsewhere.call("snakemake", "filtering", *options, "--config", "filtering={remove_median: true}")
    settings = json.loads((fresh / "results/m1/m1.filtered.json").read_text())["settings"]["filtering"]
    assert (settings["filter"], settings["remove_median"]) == (True, True)
    assert [path.name for path in (fresh / "results").iterdir() if path.is_dir()] == ["m1"]


@pytest.fixture(scope="module")
def mixed(original, tmp_path_factory):
    """One run of a batch with an awkward recording, two that are refused and one that fails in a job."""
    project = original.copy(tmp_path_factory.mktemp("mixed") / "it's {a} project")
    shutil.copy(project / "m1.dat", project / f"{AWKWARD}.dat")
    (project / "cut.dat").write_bytes((project / "m1.dat").read_bytes()[:-1])
    (project / "results/blocked").mkdir(parents=True)
    (project / "results/blocked/.blocked.filtered.dat.partial").mkdir()
    (project.folder.parent / "node").mkdir()
    own = {"output_dir": "my {out} <results>", "suffix": "_b", "overwrite": True, "global_tmp": False}
    project.configure(
        recordings={
            "m1": {"path": "m1.dat", "detection": {"spike_tresh": 5}},
            "cut": {"path": "cut.dat"},
            "blocked": {"path": "m1.dat"},
            AWKWARD: {"path": f"{AWKWARD}.dat", "data": own, "fitting": {"shard_seconds": 3}},
        }
    )
    project.printed = project.run(status=1, env={"TMPDIR": project.folder.parent / "node"})
    return project


def test_faults_are_named_before_any_job_and_again_at_the_end(mixed):
    before, after = mixed.printed.split(": filtering\n")[0], mixed.printed.split("Sorted: 1 of 4. Failed: 3.")[1]
    for text in (before, after):
        assert "spike_tresh" in text
        assert "cut.dat" in text
    assert "blocked: FAILED in filtering. A file could not be read or written" in after
    assert "Traceback" not in mixed.printed
    index = (mixed / "results/index.html").read_text()
    assert all(reason in index for reason in ("spike_tresh", "cut.dat", "could not be read or written"))


def test_an_awkward_name_stays_text_and_shards_change_no_spike(mixed, reference, tmp_path):
    assert mixed.spikes(f"{AWKWARD_FOLDER}/{AWKWARD}_b.result.hdf5") == reference.spikes()
    assert (mixed / f"{AWKWARD_FOLDER}/logs_b/fitting-2-of-3.log").exists()
    assert not (mixed / "x").exists()
    moved = mixed.copy(tmp_path / "moved")
    shutil.rmtree(moved / ".snakemake")
    assert set(moved.planned()) == {"blocked"}
    (moved / f"{AWKWARD_FOLDER}/report_b.html").unlink()
    assert {"report"} in moved.planned().values()


def test_the_suffix_is_in_every_name(mixed):
    names = [path.name for path in (mixed / AWKWARD_FOLDER).iterdir()]
    assert {"phy_b", "units_b.tsv", "report_b.html"} < set(names)
    assert all("_b" in name for name in names)
    assert (mixed / AWKWARD_FOLDER).with_name("index_b.html").exists()


def test_overwrite_deletes_the_filtered_copy_and_never_the_raw_data(mixed):
    assert not list((mixed / AWKWARD_FOLDER).glob("*.dat"))
    assert not list((mixed / AWKWARD_FOLDER).glob("shards*/*"))
    assert (mixed / f"{AWKWARD}.dat").read_bytes() == (mixed / "m1.dat").read_bytes()


def test_without_global_tmp_scratch_files_go_to_the_node_and_are_removed(mixed):
    node = mixed.folder.parent / "node"
    assert f"Scratch files go to {node}/" in (mixed / f"{AWKWARD_FOLDER}/logs_b/filtering.log").read_text()
    assert not list(node.glob("snakecircus*"))


def test_a_mended_recording_leaves_the_index_without_a_rerun(finished):
    before = finished.starts()
    (finished / "probe.prb").rename(finished / "away.prb")
    printed = finished.run(status=1)
    assert "Error (m1): " in printed
    assert len(printed.splitlines()) < 5
    assert "In checking" in (finished / "results/index.html").read_text()
    (finished / "away.prb").rename(finished / "probe.prb")
    finished.run()
    assert "In checking" not in (finished / "results/index.html").read_text()
    assert finished.starts() == before


def test_a_target_that_is_off_says_what_turns_it_on(fresh):
    printed = fresh.run("nwb", "validating", "--dry-run")
    assert "Set converting.nwb to True" in printed and "validating.juxta_file" in printed


def test_a_fault_of_the_whole_config_gives_a_short_error(fresh):
    with open(fresh / "config.yaml", "a") as config:
        config.write("merging: {cc_bin: 1, cc_bin: 2}\n")
    printed = fresh.call("snakemake", "--snakefile", SNAKEFILE, "--configfile", "config.yaml", "--dry-run", status=1)
    assert "cc_bin" in printed.splitlines()[-1]
    assert "Traceback" not in printed
