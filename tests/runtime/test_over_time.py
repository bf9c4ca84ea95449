"""What happens to a project over the years: it is copied, shared, archived and curated."""

import os
import shutil

import numpy as np
import pytest
from phylib.io.model import load_model

from snakecircus import load_result
from snakecircus.runtime.history.fingerprints import UserFiles


def list_by_glob(project, pattern):
    config = project.read_config()
    (project / "config.yaml").write_text(str(config | {"recordings": pattern}))


@pytest.mark.parametrize("left_behind", [[], [".snakemake", "results/m1/logs"]])
def test_a_copy_with_a_touched_raw_file_is_not_sorted_again(finished, left_behind):
    for folder in left_behind:
        shutil.rmtree(finished / folder)
    os.utime(finished / "m1.dat")
    compared = "results/m1" if left_behind else "results"  # the index shows the logs' times
    before = finished.contents(compared)
    assert "Sorted: 1 of 1. Nothing to be done." in finished.run()
    assert finished.contents(compared) == before
    assert '"state":"sorted"' in (finished / "results/index.html").read_text()


def test_the_files_themselves_say_what_they_were_made_from(finished):
    for folder in (".snakemake", "results/m1/origins"):
        shutil.rmtree(finished / folder)
    assert finished.planned() == {"m1": {"report"}}
    with open(finished / "known.txt", "a") as known:
        known.write("159000\n")
    assert finished.planned() == {"m1": {"validating", "report"}}


def test_a_second_project_reruns_what_its_settings_touch_and_the_first_notices(finished, tmp_path):
    second = type(finished)(tmp_path / "second")
    second.folder.mkdir()
    for name in ("config.yaml", "probe.prb", "known.txt"):
        shutil.copy(finished / name, second.folder)
    second.configure(recordings={"m1": str(finished / "m1.dat")}, data={"output_dir": str(finished / "results")})
    assert second.planned() == {}
    second.configure(fitting={"amp_auto": False})
    before = finished.starts()
    printed = second.run("fitting")
    assert "m1: fitting is out of date, because fitting.amp_auto was True and is now False." in printed
    assert "Sorted: 0 of 1.\n  m1: not sorted with these settings yet, merging is next" in printed
    assert '"state":"unfinished"' in (finished / "results/index.html").read_text()
    assert {job for job, start in finished.starts().items() if start != before[job]} == {"fitting"}
    assert finished.planned("merging") == {"m1": {"fitting", "merging"}}


def test_a_change_too_small_for_a_sample_still_reaches_later_stages(finished):
    (finished / "dead.txt").write_text("1000 1001\n")
    finished.configure(triggers={"dead_file": "dead.txt", "ignore_times": True})
    finished.run("filtering")
    assert finished.planned("whitening") == {"m1": {"whitening"}}


@pytest.mark.parametrize("by_glob", [False, True])
def test_an_archived_recording_stays_finished_when_another_is_added(finished, by_glob):
    (finished / "m1.dat").rename(finished / "m2.dat")
    if by_glob:
        list_by_glob(finished, "*.dat")
    else:
        finished.configure(recordings={"m2": "m2.dat"})
    before = finished.contents("results/m1")
    assert set(finished.planned()) == {"m2"}
    assert "Sorted: 1 of 2.\n" in (printed := finished.run("filtering"))
    assert "m1: 3 units, 3 labelled good; its raw file m1.dat is gone" in printed
    assert '"name":"m1"' in (index := (finished / "results/index.html").read_text())
    assert index.count('"state":"sorted"') == 1
    assert finished.contents("results/m1") == before


def test_only_a_change_that_needs_the_archived_file_fails(finished):
    (finished / "m1.dat").unlink()
    list_by_glob(finished, "*.dat")
    assert "filtering" not in finished.planned("--forceall")["m1"]
    finished.configure(merging={"cc_overlap": 0.8})
    assert "Sorted: 1 of 1." in finished.run("merging")

    spikes = finished.spikes()
    printed = finished.run("--config", "filtering={cut_off: [400, auto]}", status=1)
    assert "m1.dat does not exist, and filtering needs the raw file, because filtering.cut_off was" in printed
    (finished / "results/m1/m1.filtered.dat").unlink()
    assert "converting needs the raw file" in finished.run(status=1)
    assert finished.spikes() == spikes


def test_a_mistyped_path_does_not_pass_for_an_archived_file(finished):
    finished.configure(recordings={"m1": "m1_again.dat"})
    assert "m1_again.dat does not exist. Check" in finished.run("--dry-run", status=1)


def test_a_recording_that_has_lost_one_of_its_parts_is_not_sorted_as_the_rest(fresh):
    for number, part in enumerate(np.split(np.fromfile(fresh / "m1.dat", np.int16), 2)):
        part.tofile(fresh / f"part{number}.dat")
    fresh.configure(recordings={"m1": "part*.dat"})
    fresh.run("filtering")
    (fresh / "part1.dat").unlink()
    assert fresh.planned("whitening") == {"m1": {"whitening"}}
    assert "its raw file part1.dat is gone" in fresh.call("snakecircus", "check", "config.yaml")


def test_curation_stays_through_a_rerun_and_overwrite_and_phy_still_shows_traces(finished):
    curated = finished.curate()
    finished.configure(data={"overwrite": True})
    finished.run("--forcerun", "merge_units")
    assert [path.name for path in (finished / "results/m1").glob("phy*")] == ["phy"]
    assert not (finished / "results/m1/m1.filtered.dat").exists()
    model = load_model(finished / "results/m1/phy/params.py")
    assert np.array_equal(model.spike_clusters, curated)
    assert model.metadata["group"] == {2: "noise", 9: "good"}
    assert np.array_equal(model.traces[:10].ravel(), np.fromfile(finished / "m1.dat", np.int16, 40))
    model.close()
    (finished / "m1.dat").unlink()
    assert "Sorted: 1 of 1. Nothing to be done." in finished.run()


def test_other_spikes_put_curation_aside_and_take_its_labels_and_merges(finished):
    curated = finished.curate()
    finished.configure(fitting={"max_chunk": 7})
    assert "carried to 3 of the 3 new units" in finished.run("converting")
    assert np.array_equal(np.load(finished / "results/m1/phy.curated-1/spike_clusters.npy"), curated)
    old, new = (load_result(finished / "results/m1" / folder) for folder in ("phy.curated-1", "phy"))
    for label in ("good", "noise"):
        [before], [after] = (each.labelled(label).spike_trains.values() for each in (old, new))
        assert np.array_equal(after, before[before < 7 * 20000])


def test_no_file_of_the_users_is_replaced_and_none_is_written_into_a_recording(fresh):
    (fresh / "data/session").mkdir(parents=True)
    (fresh / "data/index.html").write_text("mine")
    samples = np.fromfile(fresh / "m1.dat", np.int16).reshape(-1, 4)[:20000]
    np.save(fresh / "data/session/traces.npy", samples)
    for name in ("m1", "taken"):
        np.save(fresh / f"data/{name}.npy", samples)
    (fresh / "data/taken").mkdir()
    (fresh / "data/taken/taken.result.hdf5").write_text("of SpyKING CIRCUS")
    (fresh / "reader.py").write_text(
        "import numpy as np\n"
        "class Reader:\n"
        "    n_samples, n_columns = 20000, 4\n"
        "    def __init__(self, path): self.all = np.load(path / 'traces.npy' if path.is_dir() else path)\n"
        "    def read(self, start, stop): return self.all[start:stop]\n"
    )
    fresh.configure(data={"file_format": "reader.py:Reader", "output_dir": ""})
    list_by_glob(fresh, ["data/m1.npy", "data/taken.npy", "data/s*"])
    before = fresh.contents("data")
    assert "taken.result.hdf5 was not written by snakecircus" in fresh.run("filtering", status=1)
    assert before.items() <= fresh.contents("data").items()
    assert os.listdir(fresh / "data/session") == ["traces.npy"]
    assert (fresh / "data/snakecircus_results/session/session.filtered.dat").exists()
    assert '"name":"m1"' in (fresh / "data/index.snakecircus.html").read_text()
    assert fresh.planned("whitening") == {"m1": {"whitening"}, "session": {"whitening"}}


@pytest.mark.parametrize(("text", "limit"), [("[" * 50 + "]" * 50, "limit of 20 levels"), (None, "4 MB")])
def test_a_huge_or_deeply_nested_config_is_refused(fresh, text, limit):
    (fresh / "config.yaml").write_text(f"data: {text}")
    if text is None:
        os.truncate(fresh / "config.yaml", 200_000_000)
    [line] = fresh.run(status=1).splitlines()
    assert limit in line


def test_a_large_recording_is_known_by_a_sample_of_its_content(tmp_path):
    def fingerprint():
        return UserFiles({}).of([tmp_path / "raw.dat"], sampled=True)

    with open(tmp_path / "raw.dat", "wb", buffering=0) as raw:
        raw.truncate(1 << 40)  # reading it all would take an hour
        seen = [fingerprint()]
        for place in (0, (1 << 40) - 1, 1 << 40):
            os.pwrite(raw.fileno(), b"x", place)
            assert fingerprint() not in seen
            seen.append(fingerprint())
    os.utime(tmp_path / "raw.dat", (0, 0))
    assert fingerprint() == seen[-1]
