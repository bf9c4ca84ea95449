"""Borders of chunks and shards, the recording's ends, dead time and very late samples."""

import tracemalloc
from dataclasses import fields

import numpy as np
import pytest

from snakecircus.fitting.chunks import fit_chunks
from snakecircus.fitting.events import Reporter
from snakecircus.fitting.gathering import gather
from snakecircus.matching.matcher import Banks
from snakecircus.matching.pursuit import Fit
from snakecircus.settings.sections import Fitting
from snakecircus.signal.subsample import PHASES
from snakecircus.simulation import Unit, grid
from snakecircus.store.result import read_spikes, write_spikes

CHUNK_S, CHUNK = 0.05, 1000


@pytest.fixture
def planted(make_scene):
    """One large unit with spikes at the given samples, which may be fractional."""

    def make(samples, n_samples):
        return make_scene(grid(2, 2), [Unit((0, 0), 40, times_s=np.array(samples) / 20_000)], n_samples)

    return make


def test_shards_threads_and_reruns_change_no_bit(make_crowd, as_lists):
    crowd, settings = make_crowd(20_345), {"chunk": CHUNK_S, "collect_all": True, "amp_auto": False}
    settings["amp_limits"] = (0.9, 2)
    alone = as_lists(crowd.fit(**settings))
    assert sum(len(train[0]) for train in alone[0]) > 1000 and sum(map(len, alone[1].values())) > 50
    for n_shards, threads in ((1, 1), (1, 2), (5, 1), (5, 2)):
        assert as_lists(crowd.fit(n_shards, threads, **settings)) == alone


def test_spikes_at_every_offset_from_a_chunk_s_border_are_found_once(planted, as_lists):
    offsets = np.r_[-70:71, np.arange(-24, 25) / PHASES]
    samples = CHUNK * (1 + np.arange(len(offsets))) + offsets
    scene = planted(samples, CHUNK * (len(offsets) + 1))
    alone = scene.fit(chunk=CHUNK_S)
    np.testing.assert_allclose(alone.trains[0].samples, samples, rtol=0, atol=0.65)
    assert as_lists(scene.fit(5, chunk=CHUNK_S)) == as_lists(alone)


def test_spikes_at_every_offset_from_a_shard_s_border_are_found_once(planted, as_lists):
    offsets = np.r_[-60, -40, -20, -8:9, 20, 40, 60, np.arange(-12, 5) / PHASES]
    samples = CHUNK * (1 + np.arange(len(offsets))) + offsets
    scene = planted(samples, CHUNK * (len(offsets) + 1))
    each_chunk_a_shard = scene.fit(len(offsets) + 1, chunk=CHUNK_S)
    np.testing.assert_allclose(each_chunk_a_shard.trains[0].samples, samples, rtol=0, atol=0.65)
    assert as_lists(each_chunk_a_shard) == as_lists(scene.fit(chunk=CHUNK_S))


def test_a_run_of_repeats_across_a_border_is_thinned_alike_in_one_shard_and_in_two(planted, tmp_path):
    scene, fitting = planted([], 2 * CHUNK), Fitting()
    reporter = Reporter(scene.whitened, scene.templates, Banks(scene.whitened, scene.templates), fitting)
    events = []
    for chunk, samples in zip(scene.whitened.chunks(CHUNK_S), ([997, 999], [1001, 1003, 1500]), strict=True):
        ones = np.ones(len(samples), int)
        events.append(reporter.events(chunk, Fit(0 * ones, (np.array(samples) - chunk.first) * PHASES, *[ones] * 3)))
    shards = [tmp_path / "0.hdf5", tmp_path / "1.hdf5"]
    for shard, own in zip(shards, events, strict=True):
        write_spikes(shard, reporter.collect([own]), {})
    gather(shards=shards, result=tmp_path / "all.hdf5", fitting=fitting)
    assert read_spikes(tmp_path / "all.hdf5").trains[0].samples.tolist() == [997, 1001, 1500]
    assert reporter.collect(events[::-1]).trains[0].samples.tolist() == [997, 1001, 1500]


@pytest.mark.parametrize("extra", [0, 1, 10])
@pytest.mark.parametrize("from_end", [-1, 0, 1, 3, 45])
def test_lengths_just_beyond_whole_chunks_with_half_a_spike_at_either_end(planted, extra, from_end):
    n_samples = 3 * CHUNK + extra
    spikes = planted([0, 1500, n_samples - from_end], n_samples).fit(2, chunk=CHUNK_S, collect_all=True)
    samples = spikes.trains[0].samples
    everything = np.concatenate([samples, *spikes.unexplained.values()])
    assert everything.min() >= 0 and everything.max() < n_samples
    assert [sample for sample in samples if 3 < sample < n_samples - 6] == [1500] + [n_samples - 45] * (from_end == 45)
    assert len(samples) <= 3


def test_a_recording_shorter_than_a_template(planted):
    assert planted([20], 50).fit().trains[0].samples.tolist() == [20]


def test_more_shards_than_chunks(planted, as_lists):
    scene = planted([500, 1500], 2 * CHUNK)
    spikes = scene.fit(7, chunk=CHUNK_S, collect_all=True)
    assert spikes.trains[0].samples.tolist() == [500, 1500]
    assert as_lists(spikes) == as_lists(scene.fit(chunk=CHUNK_S, collect_all=True))


def test_samples_beyond_32_bits_are_exact(make_scene):
    scene, start = make_scene(grid(1, 1), [Unit((0, 0), 40, times_s=[0.01, 0.05, 0.07])], 2000), 2**32 - 1000
    with open(scene.filtered.path, "wb") as file:
        file.seek(2 * start)  # a hole, which takes no room
        file.write(scene.truth.counts().tobytes())
    scene.change("filtered", n_samples=start + 2000)
    n_chunks = len(scene.whitened.chunks(10))
    spikes = scene.fit(n_chunks, only=[n_chunks - 2, n_chunks - 1], chunk=10)
    scene.filtered.path.unlink()
    assert spikes.trains[0].samples.tolist() == [2**32 - 800, 2**32, 2**32 + 400]


@pytest.mark.parametrize("reported_as", ["spikes", "crossings"])
def test_no_event_lies_in_dead_time(planted, reported_as):
    scene = planted([100, 499, 700, 1000, 1300, 1600, 2900], 3 * CHUNK)
    scene.change("filtered", dead=np.array([[0, 200], [500, 701], [1000, 1300], [2800, 3000]]))
    limits = (0.5, 2) if reported_as == "spikes" else (5, 6)
    spikes = scene.fit(3, chunk=CHUNK_S, collect_all=True, amp_auto=False, amp_limits=limits)
    events = {"spikes": spikes.trains[0].samples, "crossings": np.concatenate(list(spikes.unexplained.values()))}
    assert events.pop(reported_as).tolist() == [499, 1300, 1600]
    assert not len(events.popitem()[1])


@pytest.mark.parametrize("amp_auto", [True, False])
def test_no_templates_give_no_trains_and_leave_every_crossing(planted, amp_auto):
    scene = planted([500, 1500], 2 * CHUNK)
    arrays = {field.name: getattr(scene.templates, field.name) for field in fields(scene.templates)}
    scene.change("templates", **{name: one[:0] for name, one in arrays.items() if isinstance(one, np.ndarray)})
    spikes = scene.fit(2, chunk=CHUNK_S, collect_all=True, amp_auto=amp_auto)
    assert spikes.trains == []
    assert spikes.unexplained[0].tolist() == [500, 1500]


def test_memory_grows_with_the_spikes_and_not_with_the_traces(planted):
    scene = planted(np.arange(500, 400_000, 500), 400_000)
    whitened, held = scene.whitened, []
    read, chunks = whitened.read, whitened.chunks(0.25)

    def counted_read(chunk):
        # Python keeps small freed objects for later, as many as earlier tests left room for.
        blocks = tracemalloc.take_snapshot().traces
        held.append(sum(own.size for own in blocks if own.domain == np.lib.tracemalloc_domain or own.size > 512))
        return read(chunk)

    scene.fit(1, collect_all=True)  # loads the kernels
    whitened.read = counted_read
    tracemalloc.start()
    try:
        fit_chunks(whitened, scene.templates, chunks, Fitting(collect_all=True), 1)
    finally:
        tracemalloc.stop()
    # A chunk has 10 spikes of 20 bytes, and 80,000 bytes of traces.
    assert 200 <= (held[79] - held[9]) / 70 < 500
