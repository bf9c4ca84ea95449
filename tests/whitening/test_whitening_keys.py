"""Each key of `detection` and `whitening` does what the manual says."""

import numpy as np
import pytest

from snakecircus.simulation import Unit, grid, scattered_units, simulate

PROBE = grid(2, 8)


@pytest.fixture(scope="module")
def made():
    return simulate(PROBE, scattered_units(PROBE, 5), 12, noise_correlation=0.6, noise_colour=0.6)


@pytest.fixture(scope="module")
def noise():
    return simulate(PROBE, [], 6, noise_correlation=0.6, noise_colour=0.6)


def whitened_second(result):
    whitened = result.whitened
    return whitened.read(whitened.chunks(1)[2])[:, 500:-500]


@pytest.mark.parametrize("spatial", [True, False])
@pytest.mark.parametrize("temporal", [True, False])
def test_spatial_and_temporal_decorrelate_the_noise(sort, noise, spatial, temporal):
    traces = whitened_second(sort(noise, "whitening", whitening={"spatial": spatial, "temporal": temporal}))
    across, along = np.corrcoef(traces[6], traces[7])[0, 1], np.corrcoef(traces[6, 1:], traces[6, :-1])[0, 1]
    assert abs(across) < 0.04 if spatial else across > 0.2
    assert abs(along) < 0.1 if temporal else along > 0.4
    assert traces.std(axis=1) == pytest.approx(traces.std(), rel=0.06)


def test_chunk_size_is_how_much_is_read_for_the_estimate(sort, noise):
    def error(seconds):
        traces = whitened_second(sort(noise, "whitening", whitening={"chunk_size": seconds}))
        return np.abs(np.cov(traces) - np.eye(16)).mean()

    assert error(0.25) > 1.3 * error(6)


def test_safety_time_keeps_spikes_out_of_the_noise_model(sort):
    made = simulate(grid(2, 2), [Unit((12, 12), size=40, rate_hz=40)], 10, noise_correlation=0)
    wide, none = (sort(made, "whitening", whitening={"safety_time": ms}).basis.spatial for ms in (2, 0))
    assert np.abs(wide[:, 1:] / wide[:, :1]).max() < 0.05 < 0.15 < np.abs(none[:, 1:] / none[:, :1]).min()


@pytest.mark.parametrize("fewer", [{"max_elts": 6}, {"max_elts": 200, "nb_elts": 0.02}])
def test_max_elts_and_nb_elts_limit_the_waveforms_of_the_basis(sort, made, fewer):
    def roughness(**whitening):
        """The fewer the waveforms, the more of their noise is left in the first component."""
        first = sort(made, "whitening", whitening=whitening).basis.components[0]
        return np.abs(np.diff(first[-15:])).mean()

    assert roughness(**fewer) > 1.5 * roughness(max_elts=200)


def test_output_dim_is_a_count_or_a_share(sort, made):
    three, half, most = (
        sort(made, "whitening", whitening={"output_dim": dim}).basis.components for dim in (3, 0.5, 0.9)
    )
    assert three @ three.T == pytest.approx(np.eye(3), abs=1e-5)
    assert len(half) < len(most) < most.shape[1]


def test_n_t_is_the_templates_length(sort, made):
    assert sort(made, "clustering", detection={"N_t": 2}).templates.waveforms.shape[2] == 40


def test_a_given_radius_limits_the_templates(sort, made):
    def reach_um(**detection):
        templates = sort(made, "clustering", detection=detection).templates
        distances = np.linalg.norm(PROBE[templates.channels] - PROBE[templates.channels[:, :1]], axis=2)
        return distances[templates.waveforms.any(axis=2)].max()

    assert reach_um(radius=26) <= 26 < reach_um()


def test_peaks_chooses_the_sign(sort):
    made = simulate(PROBE, [Unit((0, 0)), Unit((0, 175), polarity=1)])
    for peaks, found in {"negative": [True, False], "positive": [False, True], "both": [True, True]}.items():
        result = sort(made, detection={"peaks": peaks})
        assert (result.accuracies > 0.95).tolist() == found
        assert len(result.trains) == sum(found)


def test_thresholds_are_in_mads(sort, noise):
    """Gaussian noise falls below -3 standard deviations at 0.135% of its samples."""
    plain = sort(
        noise,
        "clustering",
        detection={"matched_filter": False, "spike_thresh": 3 / 0.6745, "peaks": "negative"},
        clustering={"safety_time": 0, "safety_space": False},
    )
    assert plain.clusters.detections.mean() == pytest.approx(0.00135 * 20000, rel=0.25)
    low, high = (sort(noise, "clustering", detection={"matched_thresh": mads}).clusters.detections for mads in (4.5, 6))
    assert low.mean() > 10 * high.mean()


def test_the_matched_filter_catches_smaller_spikes(sort):
    made = simulate(
        grid(2, 2), [Unit((0, 0), width_ms=0.25), Unit((25, 25), size=2.6, width_ms=0.25, reach_um=15)], noise_colour=0
    )
    matched, plain = (
        sort(made, "clustering", detection={"matched_filter": on}).clusters.detections[3] for on in (True, False)
    )
    assert matched > 1.8 * plain


def test_alignment_places_peaks_between_samples(sort, made):
    def phases(alignment):
        whitened = sort(made, "whitening", detection={"alignment": alignment}).whitened
        return set(whitened.detector(1).find(whitened.read(whitened.chunks(5)[0]), 100).fine_times % 16)

    assert phases(False) == {0}
    assert len(phases(True)) == 16
