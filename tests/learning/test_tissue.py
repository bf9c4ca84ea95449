"""What a brain does and a clean simulation does not: changing noise, varying spikes, cells that fire together."""

from dataclasses import replace

import numpy as np
import pytest

from snakecircus.simulation import NOISE_UV, Unit, grid, scattered_units, simulate

TETRODE = grid(2, 2)
PROBE = grid(2, 8)


def assert_sorted(result, accuracy=0.95):
    assert len(result.trains) == len(result.made.trains)
    assert result.accuracies.min() >= accuracy


def poisson(rate_hz, seconds, seed):
    times_s = np.cumsum(0.004 + np.random.default_rng(seed).exponential(1 / rate_hz, int(2 * rate_hz * seconds) + 20))
    return times_s[times_s < seconds - 0.02]


@pytest.mark.parametrize("channels", [np.s_[:], np.s_[5:6], np.s_[8:]], ids=["all", "one", "half"])
@pytest.mark.parametrize("start_s, stop_s", [(10, 11), (14, 24)], ids=["a moment", "for good"])
def test_raised_noise_is_followed_and_makes_no_spikes(sort, channels, start_s, stop_s):
    made = simulate(PROBE, scattered_units(PROBE, 6, (16, 25)), 24)
    loud = made.traces_uv[start_s * 20000 : stop_s * 20000, channels]
    loud += np.random.default_rng(0).normal(0, 2.5 * NOISE_UV, loud.shape)
    result = sort(made)
    assert_sorted(result)
    disturbed = np.flatnonzero(result.basis.disturbed) / 2
    assert (disturbed.min(), disturbed.max()) == pytest.approx((start_s, stop_s - 0.5), abs=0.5)
    levels = result.basis.noise_levels.astype(float)
    assert levels[2 * start_s, channels].min() > 1.5 > levels[: 2 * start_s - 1].max()


@pytest.mark.parametrize("rate_hz", [20000, 30000])
def test_muscle_on_a_lone_tetrode_is_turned_down_while_it_lasts(sort, rate_hz):
    made = simulate(TETRODE, [Unit((0, 0), size=14), Unit((25, 25), size=12)], 20, rate_hz)
    bout = made.traces_uv[6 * rate_hz : 12 * rate_hz]
    muscle = np.convolve(np.random.default_rng(0).normal(0, 1, len(bout)), np.hanning(rate_hz // 2500), "same")
    bout += np.outer(muscle / muscle.std() * 8 * NOISE_UV, [1, 0.9, 1.1, 0.95])
    result = sort(made)
    assert_sorted(result)
    assert not len(result.whitened.filtered.dead)


@pytest.mark.parametrize("seed", range(2))
def test_cells_that_answer_a_stimulus_together_keep_their_spikes(sort, seed):
    rng, pulses_s, units = np.random.default_rng(seed), np.arange(15, 29.9, 0.1), []
    for index, (place, latency_s) in enumerate(
        [((0, 0), 0.002), ((25, 25), 0.0024), ((0, 50), 0.0027), ((25, 75), 0.002)]
    ):
        evoked_s = (pulses_s + rng.normal(latency_s, 0.0001, len(pulses_s)))[rng.random(len(pulses_s)) < 0.9]
        units.append(Unit(place, size=14 + 3 * index, times_s=np.r_[poisson(7, 15, 10 * seed + index), evoked_s]))
    assert_sorted(sort(simulate(grid(2, 4), units, 30, seed=seed)))


@pytest.mark.parametrize("seed", range(2))
def test_six_like_cells_that_answer_at_once_are_not_taken_for_a_larger_one(sort, seed):
    rng, pulses_s, units = np.random.default_rng(seed), np.arange(15, 29.9, 0.1), []
    for index, place in enumerate(grid(2, 3, 22)):
        evoked_s = rng.normal(pulses_s + rng.uniform(0, 0.0004), 0.0001)[rng.random(len(pulses_s)) < 0.9]
        units.append(Unit(tuple(place), size=14 + 3 * index, times_s=np.r_[poisson(7, 15, index), evoked_s]))
    assert_sorted(sort(simulate(grid(2, 4), units, 30, seed=seed)))


@pytest.mark.parametrize("seed", range(2))
def test_two_small_cells_7_um_apart_are_two_units(sort, seed):
    units = [Unit((5, 15), size=6, rate_hz=4), Unit((5, 22), size=6, rate_hz=4)]
    assert_sorted(sort(simulate(PROBE, units, 30, seed=seed)), accuracy=0.85)


def test_two_cells_at_a_fixed_lag_that_also_fire_apart_are_two_units(sort):
    first_s, rng = np.arange(0.1, 29.9, 0.1), np.random.default_rng(0)
    lags_s = np.where(
        rng.random(len(first_s)) < 0.6, rng.normal(0.001, 0.0001, len(first_s)), rng.uniform(0.02, 0.08, len(first_s))
    )
    assert_sorted(
        sort(simulate(TETRODE, [Unit((0, 0), size=18, times_s=first_s), Unit((25, 25), times_s=first_s + lags_s)], 30))
    )


def test_a_cell_between_two_others_is_not_their_sum(sort):
    units = [Unit((12, 0), size=16), Unit((12, 50), size=16), Unit((12, 25), size=12, reach_um=40, rate_hz=3)]
    assert_sorted(sort(simulate(grid(2, 3), units, 30)))


def test_a_large_cell_that_three_others_nearly_add_up_to_is_kept(sort):
    small = [Unit(place, size=14, reach_um=12, times_s=poisson(8, 30, seed)) for seed, place in enumerate(TETRODE[:3])]
    large = [replace(unit, times_s=poisson(4, 30, 9), amplitude_spread=0) for unit in small]
    large.append(replace(large[0], position_um=TETRODE[3], size=7))
    result = sort(simulate(TETRODE, small + large, 30))
    assert len(result.trains) == 4
    assert result.accuracies[:4].min() > 0.95


def test_a_large_cell_does_not_soak_up_small_ones_of_its_shape(sort):
    small = [Unit((5 + shift, 5), size=size, rate_hz=6) for shift, size in ((-3, 5), (0, 6), (3, 7))]
    result = sort(simulate(TETRODE, [Unit((5, 5), size=18, rate_hz=4, amplitude_spread=0.1), *small], 40))
    assert result.accuracies[0] > 0.97


@pytest.mark.parametrize("kind", ["pulsing", "wandering"])
def test_a_large_cell_that_moves_a_little_stays_one_unit(sort, kind):
    moved_um = {"pulsing": lambda t: 3 * np.sin(2 * np.pi * 9 * t), "wandering": lambda t: 5 * np.sin(t / 4)}[kind]
    assert_sorted(sort(simulate(TETRODE, [Unit((5, 8), size=40, rate_hz=20)], 30, drift_um=moved_um)), 0.99)


def test_templates_follow_cells_that_leave_a_tetrode_slowly(sort):
    units = [Unit((0, -5), size=16, rate_hz=2), Unit((25, 0), size=12, rate_hz=2, width_ms=0.2)]
    result = sort(simulate(TETRODE, units, 420, 10000, drift_um=lambda t: t / 14))
    assert_sorted(result)
    assert result.templates.drift_terms.shape[1] == 2


def test_a_pass_that_ends_early_has_seen_the_whole_recording(sort):
    made = simulate([(0, 0)], [Unit((0, 0), size=20, rate_hz=5)], 210, 8000)
    samples = sort(made, "clustering", clustering={"max_elts": 200}).clusters.samples
    assert np.ptp(samples) > 0.8 * len(made.traces_uv)


def test_a_cell_that_points_up_is_reported(sort):
    assert_sorted(sort(simulate([(0, 0)], [Unit((0, 0), polarity=1)], 15)))


def test_spike_times_keep_the_full_rate(sort):
    result = sort(simulate(TETRODE, [Unit((0, 0), size=30)], 10, 30000))
    lags = result.trains[0] - result.made.trains[0]
    assert result.basis.stride == 2
    assert np.abs(lags - np.median(lags)).max() <= 1
    assert 0.3 < (result.trains[0] % 2).mean() < 0.7
