"""The threads, memory and time that a job asks for, from the size of its recording."""

import math
from dataclasses import dataclass

# Below this many samples on all channels, starting a job takes a good part of its time.
SHORT_SAMPLES = 1e9

# On simulated tissue, one thread of the slowest stage gets through two to three times as many.
SAMPLES_PER_MINUTE = 6e8
# Twice the spikes of busy cortex, as merging holds them.
MB_PER_CHANNEL_SECOND = 3e-3
# Each thread has its own table of overlaps. On 384 channels that comes to about 0.3 GB, and larger arrays are sparser.
THREAD_MB_PER_ROOT_CHANNEL = 20


@dataclass(frozen=True)
class Size:
    n_channels: int
    seconds: float
    rate_hz: float

    @property
    def samples(self) -> float:
        return self.n_channels * self.seconds * self.rate_hz


def threads(size: Size, cores: int, n_recordings: int) -> int:
    """Recordings side by side use cores better than many threads on one do."""
    return min(cores, max(cores // n_recordings, 4 if size.samples < SHORT_SAMPLES else 16))


def shared_threads(size: Size, threads: int) -> int:
    """For one of two jobs that can run at once. On a short recording that hides the start of one of them."""
    return max(1, threads // 2) if size.samples < SHORT_SAMPLES else threads


def memory_mb(size: Size, share: float, threads: int) -> int:
    """The program, each thread's chunk and templates, and the spikes of `share` of the recording."""
    for_threads = THREAD_MB_PER_ROOT_CHANNEL * math.sqrt(size.n_channels) * threads
    return round(2000 + for_threads + MB_PER_CHANNEL_SECOND * size.n_channels * size.seconds * share)


def minutes(size: Size, share: float) -> int:
    """Learning from a bounded sample, and a pass over `share` of the recording."""
    return round(15 + size.n_channels / 10 + size.samples * share / SAMPLES_PER_MINUTE)
