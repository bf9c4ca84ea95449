"""Each key of `clustering` does what the manual says."""

import logging

import numpy as np
import pytest

from snakecircus.simulation import Unit, grid, scattered_units, simulate

TETRODE = grid(2, 2)
FIRST_CLUSTERS = {"nb_repeats": 0}


@pytest.fixture(scope="module")
def crowded():
    """Four units of one peak channel."""
    places, widths_ms = [(-8, -8), (9, -6), (-6, 9), (9, 9)], [0.1, 0.13, 0.16, 0.2]
    units = [Unit(place, size=20, width_ms=width_ms) for place, width_ms in zip(places, widths_ms, strict=True)]
    return simulate(TETRODE, units, 15)


@pytest.fixture(scope="module")
def count(sort):
    return lambda made, **clustering: len(sort(made, "clustering", clustering=clustering).templates)


def test_every_extraction_sorts_and_only_quadratic_undoes_overlaps(sort):
    rng = np.random.default_rng(0)
    times_s = np.arange(0.1, 19.9, 0.05)
    following_s = times_s + np.where(rng.random(len(times_s)) < 0.3, rng.uniform(0.0006, 0.0016, len(times_s)), 0.025)
    made = simulate(TETRODE, [Unit((0, 0), times_s=times_s), Unit((25, 25), size=30, times_s=following_s)])
    alone = sort(simulate(TETRODE, [Unit((0, 0), times_s=times_s)]), "clustering").templates
    errors = {}
    for method in ("quadratic", "median-raw", "mean-raw", "median-pca", "mean-pca"):
        result = sort(made, clustering={"extraction": method})
        assert result.accuracies.min() > 0.95
        templates, components = result.templates, result.basis.components
        small = templates.waveforms[0][np.argsort(templates.channels[0])]
        errors[method] = np.linalg.norm((small - alone.waveforms[0][np.argsort(alone.channels[0])])[3])
        assert np.allclose(small @ components.T @ components, small, atol=0.02) == method.endswith("pca")
    assert errors["quadratic"] < errors["median-raw"] < errors["mean-raw"]
    assert errors["median-pca"] < errors["mean-pca"]


def test_safety_time_and_space_block_nearby_spikes(sort):
    times_s = np.arange(0.1, 9.9, 0.1)
    made = simulate(
        TETRODE, [Unit((0, 0), size=14, times_s=times_s), Unit((25, 25), size=9, times_s=times_s + 0.003)], 10
    )

    def smaller_hz(**clustering):
        return sort(made, "clustering", clustering=FIRST_CLUSTERS | clustering).clusters.detections[3]

    assert smaller_hz(safety_time=1) > 9
    assert smaller_hz(safety_time=5) < 1.5
    assert smaller_hz(safety_time=5, safety_space=False) > 9


def test_max_elts_and_nb_elts_limit_what_is_gathered(sort):
    made = simulate(TETRODE, scattered_units(TETRODE, 3), 30)

    def gathered(**clustering):
        return np.bincount(sort(made, "clustering", clustering=clustering).clusters.templates)

    assert gathered().min() > 150
    assert gathered(max_elts=100, nb_elts=1).tolist() == [100] * 3
    assert gathered(max_elts=100, nb_elts=0.5).mean() == pytest.approx(50, abs=6)


def test_max_clusters_binds_unless_smart_select(count, crowded, caplog):
    caplog.set_level(logging.INFO)
    assert count(crowded, max_clusters=1, smart_select=True, **FIRST_CLUSTERS) >= 4
    assert "max_clusters" not in caplog.text
    assert count(crowded, max_clusters=1, **FIRST_CLUSTERS) < 4
    assert "clustering.max_clusters bound" in caplog.text


def test_repeats_refine_poor_first_clusters(sort, crowded):
    first, refined = (sort(crowded, clustering={"max_clusters": 1, "nb_repeats": repeats}) for repeats in (0, 4))
    assert first.accuracies.min() < 0.8
    assert refined.accuracies.min() > 0.95


def test_nclus_min_drops_small_clusters(count):
    made = simulate(TETRODE, [Unit((0, 0), rate_hz=30, size=10), Unit((0, 0), rate_hz=2, size=30)], 15)
    assert [count(made, nclus_min=share, **FIRST_CLUSTERS) for share in (0.002, 0.2)] == [2, 1]


def test_smart_search_keeps_a_rare_large_unit_among_frequent_small_ones(count):
    units = [Unit((0, 0), size=9, rate_hz=150), Unit((0, 0), size=40, times_s=np.arange(1, 200, 2.0))]
    made = simulate([(0, 0)], units, 200, 10000)
    assert [count(made, smart_search=on, **FIRST_CLUSTERS) for on in (True, False)] == [2, 1]


def test_sim_same_elec_and_cc_merge_join_alike_units(count):
    made = simulate(TETRODE, [Unit((4, 0), size=14), Unit((4, 9), size=14)])
    assert count(made) == 2
    assert count(made, sim_same_elec=20) == 1
    assert count(made, cc_merge=0.9) == 1


def test_dispersion_and_noise_thr_set_the_amplitude_limits(sort):
    made = simulate(TETRODE, [Unit((0, 0), size=25, amplitude_spread=0.15)])
    narrow = sort(made, clustering={"dispersion": [1, 2]})
    assert narrow.templates.amplitude_limits[0] == pytest.approx([0.9, 1.2], abs=0.04)
    assert len(narrow.trains[0]) / len(made.trains[0]) == pytest.approx(0.66, abs=0.08)
    floored = sort(made, "clustering", clustering={"noise_thr": 4})
    lowest_peak = floored.templates.amplitude_limits[0, 0] * np.abs(floored.templates.waveforms[0]).max()
    assert lowest_peak == pytest.approx(4 * floored.basis.peak_thresholds[0], rel=1e-4)


def test_a_sum_of_two_units_is_removed(count):
    rng = np.random.default_rng(0)
    slots_s = rng.permutation(np.arange(0.02, 14.98, 0.008))
    together, first, second = slots_s[:20], slots_s[20:940], slots_s[940:1860]
    units = [Unit((0, 0), times_s=np.sort([*together, *first])), Unit((25, 0), times_s=np.sort([*together, *second]))]
    # As with real cells, the sum is not exact.
    made = simulate(TETRODE, [*units, Unit((12, 25), size=3, times_s=np.sort(together))], 15)
    assert count(made) == 2
    assert count(made, remove_mixture=False) == 3
    assert count(made, cc_mixtures=1) == 3


def test_make_plots_draws_each_channel(sort, crowded):
    assert not list(sort(crowded, "clustering").files.plots.glob("clusters-*"))
    drawn = sort(crowded, "clustering", clustering={"make_plots": "png"}).files.plots / "clusters-0.png"
    assert drawn.read_bytes().startswith(b"\x89PNG")
