from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snakecircus.benchmarking import adding
from snakecircus.benchmarking.imitating import imitate
from snakecircus.benchmarking.moving import move_by_nearness, rigid_move
from snakecircus.benchmarking.stage import add_units, score_copies
from snakecircus.probes.probe import Probe
from snakecircus.settings.sections import Benchmarking
from snakecircus.signal.chunks import Chunk
from snakecircus.simulation import NOISE_UV, UV_PER_COUNT, Unit, grid, scattered_units, simulate
from snakecircus.store.benchmark import AddedUnits, current_benchmark
from snakecircus.store.filtered import read_filtered
from snakecircus.store.motion import STILL, Motion
from snakecircus.store.records import read_record

PEAK = 30  # where a spike's time lies in an imitation, at 20 kHz
TETRODE = grid(2, 2, 20)


def copy_of(real, copy=0, **settings):
    """The copy's layout, its added units, and what was added in µV."""
    hybrid = real.benchmark_copy(copy)
    add_units(real=real, copy=copy, benchmarking=Benchmarking(**settings))
    added, traces = read_record(hybrid.added_units, AddedUnits), read_filtered(hybrid.filtered)
    start = round(added.start_s * traces.rate_hz)
    before = read_filtered(real.filtered).read(start, start + traces.n_samples)
    return hybrid, added, (traces.read(0, traces.n_samples) - before) * UV_PER_COUNT


def imitated_uv(layout, simulation, unit=0):
    channel = int(np.abs(simulation.waveforms_uv[unit]).max(axis=0).argmax())
    _, shapes, weights = imitate(read_filtered(layout.filtered), STILL, simulation.trains[unit], channel)
    return np.tensordot(weights, shapes, 1) * UV_PER_COUNT


@pytest.mark.parametrize("spread", [0, 0.15])
def test_an_imitation_varies_as_the_cell_does_and_not_as_the_noise(perfectly_sorted, spread):
    times_s = np.arange(1, 600) / 30
    units = [
        Unit((0, 0), 8, times_s=times_s + 0.00005 - times_s % 0.00005, amplitude_spread=spread),
        Unit((20, 20), 30, rate_hz=20),
    ]
    simulation = simulate(TETRODE, units, seconds=20)
    spikes = imitated_uv(perfectly_sorted(simulation), simulation)
    sizes = -spikes[:, 0, PEAK] / (8 * NOISE_UV)
    assert (sizes.mean(), sizes.std()) == pytest.approx((1, spread), abs=0.035)
    assert (spikes - sizes[:, None, None] * spikes.mean(axis=0) / sizes.mean()).std() < 0.1 * NOISE_UV


def test_an_imitation_shrinks_in_bursts(perfectly_sorted):
    times_s = (np.arange(1, 100)[:, None] / 10 + [0, 0.005]).ravel()
    simulation = simulate(TETRODE, [Unit((0, 0), times_s=times_s, amplitudes=np.tile([1, 0.6], 99))], seconds=10)
    first, second = imitated_uv(perfectly_sorted(simulation), simulation)[:, 0, PEAK].reshape(-1, 2).mean(axis=0)
    assert second / first == pytest.approx(0.6, abs=0.04)


def test_an_added_unit_lies_elsewhere_and_follows_the_drift(perfectly_sorted):
    positions, times_s = grid(1, 20, 15), np.linspace(0, 10, 101)
    simulation = simulate(
        positions, [Unit((10, 150), 15, rate_hz=30)], seconds=10, drift_um=lambda s: 12 * np.sin(3 * s)
    )
    motion = Motion(times_s, np.zeros(1), 12 * np.sin(3 * times_s)[:, None], corrected=True)
    _, added, difference = copy_of(perfectly_sorted(simulation, motion))
    weights = difference[added.samples] ** 2
    depths_um = weights @ positions[:, 1] / weights.sum(axis=1)
    slope, home_um = np.polyfit(12 * np.sin(3 * added.samples / 20000), depths_um, 1)
    assert slope == pytest.approx(1, abs=0.1)
    assert abs(home_um - 150) > 25


def test_a_copy_is_the_middle_of_the_recording_plus_units_of_the_stated_size(perfectly_sorted, monkeypatch):
    positions = grid(2, 4)
    simulation = simulate(positions, scattered_units(positions, 5), seconds=10)
    real = perfectly_sorted(simulation, dead=[(10, 20), (90_000, 95_000)], labels=["mua", *["good"] * 4])
    untouched = {path: path.read_bytes() for path in real.folder.iterdir()}
    hybrid, added, difference = copy_of(real, seconds=6)

    assert {path: path.read_bytes() for path in untouched} == untouched
    assert (added.start_s, len(difference), read_filtered(hybrid.filtered).dead.tolist()) == (
        2,
        120_000,
        [[50_000, 55_000]],
    )
    assert not difference[50_000:55_000].any() and not np.isin(added.samples, np.arange(50_000, 55_000)).any()
    assert 0 not in added.donors
    assert np.searchsorted([5, 8, 12], added.snrs).tolist() == [0, 1, 2, 3]
    peaks = [-np.median(difference[added.samples[added.owners == unit], added.channels[unit]]) for unit in range(4)]
    assert np.array(peaks) / NOISE_UV == pytest.approx(added.snrs, rel=0.1)

    monkeypatch.setattr(adding, "BLOCK_VALUES", 8 * 97)
    assert np.abs(copy_of(real, seconds=6)[2] - difference).max() <= UV_PER_COUNT
    assert not np.array_equal(copy_of(real, copy=1, seconds=6)[1].snrs, added.snrs)


def test_a_lone_wire_gets_a_unit_too(perfectly_sorted):
    _, added, difference = copy_of(perfectly_sorted(simulate([(0, 0)], [Unit((0, 0))], seconds=5)))
    assert -np.median(difference[added.samples]) / NOISE_UV == pytest.approx(added.snrs[0], rel=0.1)


def test_the_score_is_the_sortings_and_goes_by_size_and_rate(perfectly_sorted, sorting):
    positions = grid(2, 4)
    real = perfectly_sorted(simulate(positions, scattered_units(positions, 4), seconds=10))
    hybrid, added, _ = copy_of(real)
    known = [added.samples[added.owners == unit] for unit in range(4)]
    half = known[1][: len(known[1]) // 2]
    sorting(hybrid, [known[3] + 15, half, np.union1d(known[2], known[2] + 70)], ["good", "mua", "noise"])
    score_copies(real=real, n_copies=1, benchmarking=Benchmarking())
    found = current_benchmark(real)
    assert [unit.label for unit in found.units] == ["", "mua", "noise", "good"]
    assert [band.accuracy for band in found.by_snr] == pytest.approx([0, 0.5, 0.5, 1], abs=0.04)
    assert (found.units[1].precision, found.units[2].recall, found.overall.accurate) == (1, 1, 1)
    assert [band.units for band in found.by_rate_hz] == np.histogram(
        [len(own) / 10 for own in known], [0, 1, 3, 10, 99]
    )[0].tolist()
    assert not hybrid.filtered.exists()

    sorting(real, known, ["good"] * 4)
    assert current_benchmark(real) is None


def test_paired_sortings_get_the_same_units(perfectly_sorted, sorting):
    positions = grid(2, 4)
    simulation = simulate(positions, scattered_units(positions, 4), seconds=5)
    real = perfectly_sorted(simulation)
    other = replace(real, suffix="_b")
    for name in ("filtered", "filtered_description", "motion"):
        getattr(other, name).symlink_to(getattr(real, name))
    sorting(other, simulation.trains[:1], ["good"], snrs=[9])
    assert np.array_equal(copy_of(other, paired=True)[2], copy_of(real)[2])
    assert len(copy_of(other)[1].donors) == 1


def test_without_good_units_the_benchmark_is_empty_and_says_why(perfectly_sorted, sorting, caplog):
    real = perfectly_sorted(simulate(TETRODE, [Unit((0, 0))], seconds=2), labels=["mua"])
    hybrid, _, difference = copy_of(real)
    sorting(hybrid, [], [])
    score_copies(real=real, n_copies=1, benchmarking=Benchmarking())
    assert not difference.any()
    assert current_benchmark(real).overall.accuracy is None
    assert "no unit that is labelled good" in caplog.text


@given(st.integers(1, 4), st.integers(2, 12), st.integers(1, 2), st.booleans(), st.integers(0, 999))
def test_a_move_stays_on_one_shank_and_a_rigid_one_keeps_distances(columns, rows, shanks, drifting, seed):
    positions, rng = np.tile(grid(columns, rows), (shanks, 1)), np.random.default_rng(seed)
    probe = Probe(np.arange(len(positions)), positions, np.repeat(np.arange(shanks), columns * rows), 100.0)
    channels = probe.near(int(rng.integers(len(positions))), most=12)
    energies = 0.6 ** np.arange(len(channels))
    assert rigid_move(replace(probe, has_geometry=False), channels, energies, drifting, [], rng) is None
    rigid = rigid_move(probe, channels, energies, drifting, [], rng)
    for move in [move_by_nearness(probe, channels, [], rng), *([] if rigid is None else [rigid])]:
        new = move[move >= 0]
        assert len(set(new)) == len(new) and len(set(probe.shanks[new])) == 1 and move.tolist() != channels.tolist()
    if rigid is not None:
        old, new = positions[channels[rigid >= 0]], positions[rigid[rigid >= 0]]
        assert np.linalg.norm(old - old[0], axis=1) == pytest.approx(np.linalg.norm(new - new[0], axis=1))
        assert not drifting or np.ptp(new[:, 1] - old[:, 1]) == 0


@pytest.mark.parametrize("has_geometry", [True, False])
def test_imitations_of_one_cell_go_to_different_channels(perfectly_sorted, has_geometry):
    simulation = simulate(TETRODE, [Unit((0, 0), 30, rate_hz=20)], seconds=5)
    filtered = read_filtered(perfectly_sorted(simulation).filtered)
    filtered = replace(filtered, probe=replace(filtered.probe, has_geometry=has_geometry))
    donors, additions = [adding.Donor(0, 0, 30.0, simulation.trains[0])], []
    for number in range(3):
        stretch = Chunk(0, filtered.n_samples, 0)
        additions.append(adding.make_addition(filtered, STILL, donors, stretch, number, additions))
    assert sorted(each.spikes.channels[0] for each in additions) == [1, 2, 3]


def test_the_copy_is_taken_from_the_time_that_was_sorted(perfectly_sorted):
    simulation = simulate(TETRODE, [Unit((0, 0), 12, rate_hz=20)], seconds=12)
    real = perfectly_sorted(simulation, dead=[(0, 20_000), (80_000, 240_000)])
    for seconds, start_s, length_s in ((2, 1.5, 2), (900, 1, 3)):
        _, added, change = copy_of(real, seconds=seconds)
        assert (added.start_s, len(change) / 20_000) == (start_s, length_s)
        assert len(added.samples) > 10


def test_added_units_fire_as_often_as_the_larger_cells_and_not_as_their_donors(perfectly_sorted):
    units = [Unit((0, 0), 30, rate_hz=40), *(Unit((20, 20), 6, rate_hz=3) for _ in range(3))]
    _, added, _ = copy_of(perfectly_sorted(simulate(TETRODE, units, seconds=10)))
    counts = np.bincount(added.owners)
    assert np.count_nonzero(added.donors == 0) > 1
    assert np.count_nonzero(counts > 200) == 1


def test_thinning_keeps_bursts_whole():
    samples = (np.arange(200)[:, None] * 1000 + [0, 80, 170]).ravel()
    kept = adding.thinned(samples, 150, 300, np.random.default_rng(0)).reshape(-1, 3)
    assert np.bincount(kept.sum(axis=1)).tolist() == [150, 0, 0, 50]
