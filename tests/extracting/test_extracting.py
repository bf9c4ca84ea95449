import h5py
import numpy as np
import pytest

from snakecircus.errors import InputError
from snakecircus.simulation import Unit, grid, scattered_units, simulate
from snakecircus.store.result import read_spike_times

PROBE = grid(2, 6)


@pytest.fixture(scope="module")
def made():
    return simulate(PROBE, scattered_units(PROBE, 5), 20)


@pytest.fixture
def extract(sort, made, tmp_path):
    """Extracts from a result file as SpyKING CIRCUS writes it."""

    def run(trains, until="clustering", recording=made, **keys):
        with h5py.File(tmp_path / "old.result.hdf5", "w") as file:
            for unit, train in enumerate(trains):
                file[f"spiketimes/temp_{unit}"] = np.asarray(train, np.uint32)
        return sort(recording, until, extracting={"sorting": str(tmp_path / "old.result.hdf5"), **keys})

    return run


@pytest.mark.parametrize("offset", [0, 7])
def test_a_few_seconds_of_labels_give_the_units_over_the_whole_recording(extract, made, offset):
    result = extract([train[train < 80000] + offset for train in made.trains], "merging")
    assert len(result.trains) == 5
    assert result.accuracies.min() > 0.97


def test_a_curated_phy_folder_gives_the_curated_units(sort, made, tmp_path):
    """The curator joined the halves of unit 0, and called unit 4 noise."""
    samples, labels = np.concatenate(made.trains), np.repeat([7, 1, 2, 3, 4], [len(train) for train in made.trains])
    order = np.argsort(samples)
    np.save(tmp_path / "spike_times.npy", samples[order].astype(np.uint64))
    np.save(tmp_path / "spike_templates.npy", np.where(labels == 7, samples % 2 * 5, labels)[order])
    np.save(tmp_path / "spike_clusters.npy", labels[order])
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n4\tnoise\n7\tgood\n")
    result = sort(made, extracting={"sorting": str(tmp_path)})
    assert len(result.trains) == 4
    assert (result.accuracies > 0.95).tolist() == [True, True, True, True, False]


def test_a_unit_of_one_spike_gives_a_finite_template(extract, made):
    templates = extract([made.trains[0], made.trains[1][:1], []], "merging").templates
    assert len(templates) == 2
    assert np.isfinite(templates.waveforms).all()


def test_cc_merge_joins_duplicates(extract, made):
    halves = [made.trains[0][::2], made.trains[0][1::2]]
    assert [len(extract(halves, cc_merge=cc).templates) for cc in (0.9, 1)] == [1, 2]


def test_output_dim_limits_the_rank(extract, made):
    ranks = [
        np.linalg.matrix_rank(extract(made.trains, output_dim=dim).templates.waveforms, 0.01) for dim in (1, 0.5, 8)
    ]
    assert ranks[0].max() == ranks[1].max() == 1 < ranks[2].max()


def test_noise_thr_is_a_floor_on_the_amplitude(extract, made):
    low, high = (extract(made.trains, noise_thr=share).templates.amplitude_limits[:, 0] for share in (0.2, 5))
    assert (high > low).all()


@pytest.mark.parametrize("fewer", [{"max_elts": 8}, {"max_elts": 200, "nb_elts": 0.05}, {"safety_time": 250}])
def test_fewer_spikes_make_a_noisier_template(extract, fewer):
    made = simulate(grid(2, 2), [Unit((0, 0), size=20, rate_hz=20)])

    def roughness(**keys):
        return np.abs(np.diff(extract(made.trains, recording=made, **keys).templates.waveforms[0, 0, -12:])).mean()

    assert roughness(**fewer) > 1.3 * roughness()


@pytest.mark.parametrize(("trains", "cause"), [([[5, 10**7]], "has 400000 samples"), ([[]], "holds no spikes")])
def test_a_sorting_that_does_not_fit_is_refused(extract, trains, cause):
    with pytest.raises(InputError, match=f"extracting.sorting.*{cause}"):
        extract(trains)


@pytest.mark.parametrize("dataset", ["times", "spiketimes", "spiketimes/cell_a"])
def test_an_hdf5_file_of_another_layout_is_refused(tmp_path, dataset):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file[dataset] = [5, 700]
    with pytest.raises(InputError, match=r"other\.h5 has no /spiketimes"):
        read_spike_times(tmp_path / "other.h5")


def test_dispersion_sets_the_amplitude_limits(extract, made):
    narrow, wide = (extract(made.trains, dispersion=[mads, mads]).templates.amplitude_limits for mads in (2, 8))
    assert np.ptp(wide, axis=1) == pytest.approx(4 * np.ptp(narrow, axis=1), rel=0.01)
