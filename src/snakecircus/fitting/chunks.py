"""Fits chunks on the CPU's threads, or on a GPU."""

import logging
from collections.abc import Iterator
from itertools import chain

from snakecircus.errors import InputError
from snakecircus.fitting.events import Events, Reporter
from snakecircus.matching.gpu.device import Device
from snakecircus.matching.matcher import Banks
from snakecircus.matching.pursuit import pursue
from snakecircus.settings.sections import Fitting
from snakecircus.signal.chunks import Chunk, alive
from snakecircus.signal.parallel import ordered_map
from snakecircus.signal.progress import track
from snakecircus.signal.whitened import Whitened
from snakecircus.store.result import Spikes
from snakecircus.store.templates import Templates

log = logging.getLogger(__name__)


def chunks_of_shard(whitened: Whitened, fitting: Fitting, shard: int, n_shards: int) -> list[Chunk]:
    chunks = whitened.chunks(fitting.chunk)
    count = int(min(fitting.max_chunk, len(chunks)))
    return chunks[shard * count // n_shards : (shard + 1) * count // n_shards]


def fit_chunks(
    whitened: Whitened,
    templates: Templates,
    chunks: list[Chunk],
    fitting: Fitting,
    threads: int,
    gpu: Device | None = None,
) -> Spikes:
    """On the CPU, unless it is handed a `gpu`."""
    chunks = alive(chunks, whitened.filtered.dead)
    reporter = Reporter(whitened, templates, Banks(whitened, templates, threads), fitting)

    def on_cpu(chunk: Chunk) -> Events:
        if not len(templates):
            return reporter.events(chunk, None)
        traces, (filters, bank) = whitened.read(chunk), reporter.banks(chunk)
        return reporter.events(chunk, pursue(filters.apply(traces), bank), traces)

    def all_events() -> Iterator[Events]:
        left = dict.fromkeys(chunks)
        if gpu and len(templates):
            # A disturbed chunk has a bank of its own, which takes longer to send to a GPU than the chunk takes to fit.
            usual = [chunk for chunk in chunks if not whitened.is_disturbed(chunk)]
            for chunk, events in _on_gpu(gpu, reporter, usual, fitting.gpu_only, threads):
                del left[chunk]
                yield events
            log.info("The CPU takes %d of %d chunks, which are noisy or crowded.", len(left), len(chunks))
        yield from chain.from_iterable(ordered_map(lambda run: [*map(on_cpu, run)], whitened.runs([*left]), threads))

    return reporter.collect(track(all_events(), len(chunks), "fitting"))


def _on_gpu(
    gpu: Device, reporter: Reporter, chunks: list[Chunk], gpu_only: bool, threads: int
) -> Iterator[tuple[Chunk, Events]]:
    """Leaves out the chunks that the GPU gives up."""
    from snakecircus.matching.gpu.fitter import Scorer, fit_in_batches

    scorer = Scorer(gpu, reporter.whitened)

    def with_scores_from_gpu(chunk: Chunk) -> tuple[Chunk, Events]:
        filters, bank = reporter.banks(chunk)
        return chunk, reporter.events(chunk, pursue(scorer.on_host(chunk, filters), bank))

    try:
        if gpu_only:
            fits = fit_in_batches(scorer, reporter.banks, chunks, threads)
            yield from ((chunk, reporter.events(chunk, fit)) for chunk, fit in fits if fit is not None)
        else:
            yield from ordered_map(with_scores_from_gpu, sorted(chunks, key=reporter.whitened.state), threads)
    except MemoryError as fault:
        remedy = "Set `fitting.gpu_only: False`, or shorten" if gpu_only else "Shorten"
        raise InputError(
            f"One chunk does not fit in the memory of {gpu.name} ({fault}). {remedy} `fitting.chunk`."
        ) from fault
