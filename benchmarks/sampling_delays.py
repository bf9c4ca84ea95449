"""What the sampling delays of Neuropixels cost when the channels share noise.

python benchmarks/sampling_delays.py SET WORK [--seconds 60] [--cores N] [--unaligned]

SET holds a ground-truth recording of at most 384 channels: recording.dat, probe.prb, truth.npz and config.yaml. Two
copies with shared noise are made in WORK and sorted. One is sampled as by Neuropixels 1.0, and written as SpikeGLX.
It fails if that one has lost over 2% of the other's good units.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np
import yaml
from scipy import fft
from score_tissue import score

from snakecircus.store.layout import Layout

MOST_LOST_SHARE = 0.02
SHARED_TIMES_THE_NOISE, SHARED_BAND_HZ = 3, (300, 6000)
BLOCK_SAMPLES, MARGIN_SAMPLES = 15_872, 256
GLX_FILE = "delayed_g0_t0.imec0.ap.bin"


def delays_samples(n_channels: int) -> np.ndarray:
    """Each converter takes 12 channels in turn, and then the field potential. Neighbours come in pairs."""
    return np.arange(n_channels) // 2 % 12 / 13


def shared_noise(n_samples: int, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    spectrum, hz = fft.rfft(rng.standard_normal(n_samples)), fft.rfftfreq(n_samples, 1 / rate_hz)
    noise = fft.irfft(spectrum * ((hz > SHARED_BAND_HZ[0]) & (hz < SHARED_BAND_HZ[1])), n_samples)
    return (noise / noise.std()).astype(np.float32)


def write_copies(source: np.ndarray, work: Path, rate_hz: float) -> None:
    rng, (n_samples, n_channels) = np.random.default_rng(0), source.shape
    first, lag = source[: round(rate_hz)].astype(float), round(rate_hz / 3000)
    own_noise = 1.4826 * np.median(np.abs(first[lag:] - first[:-lag])) / np.sqrt(2)
    gains = (SHARED_TIMES_THE_NOISE * own_noise * rng.uniform(0.8, 1.2, n_channels)).astype(np.float32)
    shared, size = shared_noise(n_samples, rate_hz, rng), BLOCK_SAMPLES + 2 * MARGIN_SAMPLES
    # A channel that is sampled late holds what the others will hold a little later.
    advance = np.exp(2j * np.pi * fft.rfftfreq(size)[:, None] * delays_samples(n_channels)).astype(np.complex64)
    with open(work / "at_once.dat", "wb") as at_once, open(work / GLX_FILE, "wb") as delayed:
        for start in range(0, n_samples, BLOCK_SAMPLES):
            rows = (start - MARGIN_SAMPLES + np.arange(size)).clip(0, n_samples - 1)
            block = source[rows] + shared[rows, None] * gains
            own = slice(MARGIN_SAMPLES, MARGIN_SAMPLES + min(BLOCK_SAMPLES, n_samples - start))
            for file, traces in ((at_once, block), (delayed, fft.irfft(fft.rfft(block, axis=0) * advance, axis=0))):
                np.rint(traces[own]).clip(-32768, 32767).astype("<i2").tofile(file)


def write_meta(path: Path, n_channels: int, rate_hz: float) -> None:
    """All sites are marked as used, so that both copies sort the same channels."""
    meta = {
        "typeThis": "imec",
        "imSampRate": rate_hz,
        "imAiRangeMax": 0.6,
        "imDatPrb_type": 0,
        "imDatPrb_pn": "PRB_1_4_0480_1",
        "nSavedChans": n_channels,
        "~imroTbl": "(0,384)" + "".join(f"({one} 0 0 500 250 1)" for one in range(384)),
        "~snsChanMap": "(384,384,1)" + "".join(f"(AP{one};{one}:{one})" for one in range(n_channels)),
        "~snsShankMap": "(1,2,480)" + "".join(f"(0:{one % 2}:{one // 2}:1)" for one in range(n_channels)),
    }
    path.write_text("".join(f"{key}={value}\n" for key, value in meta.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("set", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--seconds", type=float, default=60, help="how much of the recording to take")
    parser.add_argument("--cores", default="all")
    parser.add_argument("--unaligned", action="store_true", help="also sort the delayed copy as plain binary")
    arguments = parser.parse_args()
    source, work = arguments.set.resolve(), arguments.work.resolve()
    work.mkdir(parents=True, exist_ok=True)

    data = yaml.safe_load((source / "config.yaml").read_text())["data"]
    rate_hz, n_channels = data["sampling_rate"], data["nb_channels"]
    traces = np.memmap(source / "recording.dat", "<i2", "r").reshape(-1, n_channels)[
        : round(arguments.seconds * rate_hz)
    ]
    write_copies(traces, work, rate_hz)
    write_meta((work / GLX_FILE).with_suffix(".meta"), n_channels, rate_hz)
    truth = dict(np.load(source / "truth.npz"))
    kept = truth["samples"] < len(traces)
    np.savez(work / "truth.npz", **truth | {"samples": truth["samples"][kept], "units": truth["units"][kept]})

    common = {"mapping": str(source / data.pop("mapping")), "output_dir": data.pop("output_dir")}
    recordings = {
        "without_delays": {"path": "at_once.dat", "data": data},
        "spikeglx": {"path": GLX_FILE, "data": {"file_format": "spikeglx"}},
    }
    if arguments.unaligned:
        recordings["unaligned"] = {"path": GLX_FILE, "data": dict(data)}
    (work / "config.yaml").write_text(yaml.safe_dump({"recordings": recordings, "data": common}))
    command = [Path(sys.executable).with_name("snakecircus"), "run", work / "config.yaml", "--cores", arguments.cores]
    # Snakemake would keep what an earlier version of the code has left here.
    subprocess.run([*command, "--forceall"], check=True, stdout=sys.stderr)

    scores = {
        name: score(work / "truth.npz", Layout(work / common["output_dir"] / name, name).phy) for name in recordings
    }
    print("| recording | good units | units found |\n|---|---|---|")
    for name, own in scores.items():
        print(f"| {name} | {own['good_units']} | {own['found_units']} |")
    if scores["spikeglx"]["good_units"] < (1 - MOST_LOST_SHARE) * scores["without_delays"]["good_units"]:
        sys.exit(f"The delays cost more than {MOST_LOST_SHARE:.0%} of the good units.")


if __name__ == "__main__":
    main()
