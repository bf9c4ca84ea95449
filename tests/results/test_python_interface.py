import subprocess
import sys

import numpy as np
import pytest

import snakecircus
from snakecircus import InputError, Part, load_result
from snakecircus.store.result import read_spikes

PARTS = (Part("day1.dat", 0, 10_000), Part("day2.dat", 10_000, 45_000), Part("day10.dat", 45_000, 60_000))


@pytest.fixture
def run(fitted, cell, firing):
    cells = [cell([9_999, 45_000, 59_999], 0), cell([10_000, 44_999], 1), cell(firing(20, 3), 3)]
    run = fitted(cells, seconds=3, traces=True, parts=PARTS, columns=[1, 4, 6, 7]).merge()
    run.export()
    return run


def test_a_result_loads_from_a_renamed_folder_without_its_traces(run):
    run.layout.filtered.unlink()
    result = load_result(str(run.layout.folder.rename(run.layout.folder.with_name("other"))))
    assert list(result.units.values()) == run.units
    assert result.spike_times_s(1).tolist() == [0.5, 44_999 / 20000]
    template = result.templates[2]
    assert (template.channels[0], template.positions_um[0].tolist()) == (7, [0, 75])
    assert template.waveform_uv[0, template.peak_sample] == pytest.approx(-100, rel=0.05)
    good = result.labelled("good")
    assert list(good.spike_trains) == list(good.templates) == list(good.units) == list(good.labels) == [2]


def test_times_come_back_per_part_in_python_and_in_files(run):
    result = load_result(run.layout.folder)
    for number, expected in enumerate([[9_999], [], [0, 14_999]]):
        assert result.part(number).spike_trains[0].tolist() == expected
        assert result.part(PARTS[number].name).spike_trains[0].tolist() == expected
        in_file = read_spikes(run.layout.parts / f"part-{number}.result-merged.hdf5")
        assert in_file.trains[0].samples.tolist() == expected
    assert (run.layout.parts / "parts.tsv").read_text().splitlines()[3].split("\t")[:4] == [
        "2",
        "day10.dat",
        "45000",
        "60000",
    ]
    with pytest.raises(KeyError, match="day10"):
        result.part("day3.dat")


def test_times_come_back_per_part_after_curation(run, curate):
    curate(run.layout.phy, merge=[0, 1], labels={3: "good", 2: "mua"})
    result = load_result(run.layout.folder, curated=True)
    assert result.labels == {2: "mua", 3: "good"}
    assert [(unit.unit, unit.label) for unit in result.units.values()] == [(2, "mua")]
    assert np.array_equal(result.templates[3].waveform_uv, run.summaries.waveforms_uv[0])
    clusters, parts, times = (
        np.load(run.layout.phy / f"spike_{name}.npy") for name in ("clusters", "parts", "part_times")
    )
    for number, expected in enumerate([[9_999], [0, 34_999], [0, 14_999]]):
        assert result.part(number).spike_trains[3].tolist() == expected
        assert times[(clusters == 3) & (parts == number)].tolist() == expected
    assert list(load_result(run.layout.folder).labels) == [0, 1, 2]


def test_curation_still_loads_after_a_rerun_with_other_units(run, fitted, cell, curate):
    curate(run.layout.phy, merge=[0, 1])
    fitted([cell([100, 900])]).merge().export()
    result = load_result(run.layout.folder, curated=True)
    assert (result.source.name, list(result.labels), result.parts) == ("phy.curated-1", [2, 3], PARTS)
    assert list(load_result(result.source).labels) == [2, 3]
    assert not list(run.layout.parts.iterdir())


def test_suffix_tells_sortings_apart(run, fitted, cell):
    fitted([cell([100, 900])], suffix="_b").merge()
    assert len(load_result(run.layout.folder).units) == 3
    assert len(load_result(run.layout.folder, suffix="_b").units) == 1
    run.layout.merged_result.unlink()
    run.layout.units_table.unlink()
    with pytest.raises(InputError, match="suffix"):
        load_result(run.layout.folder)


def test_a_missing_result_is_explained(run):
    with pytest.raises(InputError, match="has been curated"):
        load_result(run.layout.folder, curated=True)
    with pytest.raises(InputError, match="no finished result"):
        load_result(run.layout.folder.parent)


def test_an_empty_result_loads(fitted):
    run = fitted([]).merge()
    assert load_result(run.layout.folder).spike_trains == load_result(run.export()).spike_trains == {}


def test_the_public_names_exist_and_load_lazily():
    assert all(hasattr(snakecircus, name) for name in snakecircus.__all__)
    assert not hasattr(snakecircus, "load_results")
    subprocess.run([sys.executable, "-c", "import sys, snakecircus; sys.exit('numpy' in sys.modules)"], check=True)


def test_a_folder_may_start_at_home(run, monkeypatch):
    monkeypatch.setenv("HOME", str(run.layout.folder.parent))
    assert load_result(f"~/{run.layout.folder.name}").source == run.layout.merged_result
