"""Finds the units that are no cell of their own, however clean they look: their spike times give them away."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snakecircus.signal.statistics import evenly
from snakecircus.units.correlograms import count_lags, pairs_within

MAINS_HZ = (50, 60)
MAINS_ERRORS_HZ = np.linspace(-0.3, 0.3, 13)  # grids stray less than this
MAINS_CYCLES = 10  # no pacemaker cell keeps time for so many
MAINS_WINDOW_MS = 0.25  # on either side of a whole number of cycles
MAINS_EXCESS = 5  # over chance; it takes a third of the spikes being pulses, or up to six pulses a cycle
MAINS_FEWEST_PAIRS = 3

SPIKES_LOOKED_AT = 500
FEWEST_JUDGED = 10  # spikes; nothing can be said of a unit with fewer
FOLLOWING_MS = 10.0  # a complex spike lasts that long
LOCKED_MS = 0.2  # on either side of a fixed lag; a synapse is less exact
DEPENDENT_SHARE = 0.8  # of a unit's spikes, beyond chance; two cells fire apart more often
SOURCE_SHARE = 0.2  # the source may be several units on one channel, each with at least this share
SPIKELET_SIZE = 0.5  # of the first spike; the later spikes of a burst are larger


class Impostor(NamedTuple):
    label: str
    reason: str


def find_impostors(
    trains: Sequence[np.ndarray], sizes_uv: np.ndarray, channels: np.ndarray, rate_hz: float
) -> dict[int, Impostor]:
    """By unit. `sizes_uv` and `channels` are those of each unit's peak."""
    events, ranks = _in_time(trains), np.argsort(np.argsort(sizes_uv, kind="stable"))
    found = {}
    for unit, train in enumerate(trains):
        if len(train) < FEWEST_JUDGED:
            continue
        if hertz := mains_frequency(train, rate_hz):
            found[unit] = Impostor("noise", f"pulses of the {hertz} Hz mains")
            continue
        some = train[evenly(len(train), SPIKES_LOOKED_AT)]
        reach = (round(FOLLOWING_MS * rate_hz / 1000) + 1) * len(trains)
        spikes, partners = pairs_within(some * len(trains), events, reach)
        samples, owners = np.divmod(events[partners], len(trains))
        larger = ranks[owners] > ranks[unit]
        company = _Company(len(some), spikes[larger], owners[larger], (some[spikes] - samples)[larger] / rate_hz * 1000)
        if impostor := company.locked(channels) or company.following(channels, sizes_uv[unit] / sizes_uv.clip(1e-30)):
            found[unit] = impostor
    return found


def _in_time(trains: Sequence[np.ndarray]) -> np.ndarray:
    """All spikes as sample * units + unit, ascending. A separate order and owner would take four times the memory."""
    events, stop = np.empty(sum(map(len, trains)), np.int64), 0
    for unit, train in enumerate(trains):
        stop += len(train)
        events[stop - len(train) : stop] = train * len(trains) + unit
    events.sort()
    return events


def mains_frequency(train: np.ndarray, rate_hz: float) -> int | None:
    """That of the mains, if spikes lie every whole number of its cycles apart. A slower stimulus skips most numbers."""
    window = max(round(MAINS_WINDOW_MS * rate_hz / 1000), 1)
    reach = int((MAINS_CYCLES + 0.5) * rate_hz / min(MAINS_HZ))
    counts = count_lags(train[evenly(len(train), 4 * SPIKES_LOOKED_AT)], train, reach)
    counts = counts[reach + 1 :] + counts[reach - 1 :: -1]
    within = np.convolve(counts, np.ones(2 * window + 1), "same")
    for hertz in MAINS_HZ:
        lags = np.rint(np.arange(1, MAINS_CYCLES + 1) * rate_hz / (hertz + MAINS_ERRORS_HZ[:, None])).astype(int)
        pairs = np.quantile(within[lags - 1], 0.25, axis=1).max()
        if pairs >= max(MAINS_EXCESS * within.mean(), 2 * MAINS_FEWEST_PAIRS):
            return hertz
    return None


class _Company(NamedTuple):
    """The larger units' spikes around some of one unit's, a row for each pair."""

    n_spikes: int
    spikes: np.ndarray
    sources: np.ndarray  # the larger unit
    delays_ms: np.ndarray  # by which the unit's spike comes later

    def locked(self, channels: np.ndarray) -> Impostor | None:
        """A copy or a late part comes at one lag."""
        peaks = {source: self._peak(source) for source in self._bunched()}
        peaks = {source: peak for source, peak in peaks.items() if self._share(peak) >= SOURCE_SHARE}
        if not peaks:
            return None
        source = max(peaks, key=lambda source: peaks[source].sum())
        delay_ms = float(np.median(self.delays_ms[peaks[source]]))
        together = np.abs(self.delays_ms - delay_ms) <= LOCKED_MS
        on_its_wire = np.any(
            [peak & together for other, peak in peaks.items() if channels[other] == channels[source]], 0
        )
        if self._share(on_its_wire) < DEPENDENT_SHARE:
            return None
        if abs(delay_ms) <= LOCKED_MS:
            return Impostor("noise", f"a copy of unit {source}")
        return Impostor("noise", f"{'a late' if delay_ms > 0 else 'an early'} part of the spikes of unit {source}")

    def following(self, channels: np.ndarray, relative_sizes: np.ndarray) -> Impostor | None:
        """Spikelets and the rest of a burst come at any short lag, but only afterwards."""
        leaders = np.flatnonzero(self._leads(self.sources) >= SOURCE_SHARE).tolist()
        for source in sorted(leaders, key=relative_sizes.__getitem__):
            on_its_channel = np.isin(self.sources, [other for other in leaders if channels[other] == channels[source]])
            if self._leads(on_its_channel * 1)[1] >= DEPENDENT_SHARE:
                if relative_sizes[source] < SPIKELET_SIZE:
                    return Impostor("noise", f"spikelets of unit {source}")
                return Impostor("mua", f"fires only just after unit {source}")
        return None

    def _leads(self, groups: np.ndarray) -> np.ndarray:
        """For each group of pairs, the share of spikes that follow, beyond the chance that those which precede show."""
        seen = np.zeros((3, groups.max(initial=0) + 1, self.n_spikes), bool)
        seen[np.sign(self.delays_ms).astype(int), groups, self.spikes] = True
        _, after, before = np.count_nonzero(seen, axis=2) / self.n_spikes
        return (after - before) / np.maximum(1 - before, 0.5)

    def _bunched(self) -> list[int]:
        """The sources that may have enough pairs at one lag. On a whole probe that rules out hundreds at once."""
        bins = ((self.delays_ms - self.delays_ms.min(initial=0)) // (2 * LOCKED_MS)).astype(int)
        shape = self.sources.max(initial=0) + 1, bins.max(initial=0) + 2
        counts = np.bincount(self.sources * shape[1] + bins, minlength=shape[0] * shape[1]).reshape(shape)
        return np.flatnonzero((counts[:, 1:] + counts[:, :-1]).max(axis=1) >= SOURCE_SHARE * self.n_spikes).tolist()

    def _peak(self, source: int) -> np.ndarray:
        """Marks the pairs with `source` around the lag that has most."""
        delays_ms = np.sort(self.delays_ms[self.sources == source])
        start = delays_ms[
            (np.searchsorted(delays_ms, delays_ms + 2 * LOCKED_MS, "right") - np.arange(len(delays_ms))).argmax()
        ]
        return (self.sources == source) & (self.delays_ms >= start) & (self.delays_ms <= start + 2 * LOCKED_MS)

    def _share(self, pairs: np.ndarray) -> float:
        return len(np.unique(self.spikes[pairs])) / self.n_spikes
