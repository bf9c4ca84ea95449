"""Write a recording of simulated tissue: `make_tissue.py KIND FOLDER [--seed N] [--seconds S] [--without TRAIT ...]`.

make_recording.py places a few fixed waveforms in Gaussian noise. Here the probe lies among hundreds of cells, most too
far to sort, whose spikes come from the membrane currents of compartmental models. `--without` takes TRAITS
away, to find which one costs units. The files written are those of make_recording.py.

The currents are read from the .npz file named by --cells or SNAKECIRCUS_CELLS. For each model i from 0 to 12, it holds
`places{i}` (segments, 3) in um from the soma, `times{i}` (8, 224) time courses at 32 kHz with the spike at sample 63,
`mean{i}` and `mode{i}` (segments, 8), the weights of those courses in nA for the mean spike and for its main change
within a train, and the flag `pyramidal{i}`.
"""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
from make_recording import UV_PER_BIT, Kind, grid, staggered, write_settings
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, lfilter, sosfiltfilt
from scipy.spatial.transform import Rotation

TRAITS = {
    "crowd": "cells whose peak is under 3 times the thermal noise",
    "variation": "spikes vary in shape, and shrink and widen in bursts",
    "synchrony": "up and down states, population bursts, coupled pairs, cells that come and go",
    "drift": "all cells move along the probe: slowly, and quickly while the animal moves",
    "wander": "each cell also moves a few um on its own, in any direction, and pulses with the heart",
    "muscle": "bouts of noise that all channels share, with unequal gains",
}
RATE, TICK_S, RARE_HZ = 30000, 0.01, 0.1
BEFORE, WIDTH, PHASES, WIDTHS = 45, 165, 6, (1.0, 1.04, 1.08, 1.12)
THERMAL_UV, REACH_UM, STEP_UM = 6.0, 200, 2.0
UV_UM_PER_NA = 2e3 / (4 * np.pi * 0.3)  # 0.3 S/m, doubled by the insulating shank


@dataclass(frozen=True)
class Tissue:
    positions: np.ndarray
    seconds: int
    cells_per_mm3: int
    drift_um: float  # range of the slow drift
    bursting: float  # share of pyramidal cells
    rate_hz: float = 1.5  # of the median pyramidal cell; interneurons are nearly 5 times as busy
    rare: float = 0  # share of cells that fire at RARE_HZ instead


KINDS = {
    "cortex": Tissue(staggered(64), 300, 30000, 12, 0.3),
    "acute": Tissue(grid(2, 32, 1) * [32, 15], 300, 30000, 45, 0.3),
    "hippocampus": Tissue(grid(2, 2, 20), 900, 160000, 10, 0.8, 0.4),
    "hour": Tissue(staggered(32), 3600, 30000, 25, 0.3),
    "rare": Tissue(staggered(32), 3600, 30000, 25, 0.3, rare=0.4),
    "cortex384": Tissue(staggered(384), 300, 30000, 12, 0.3),
}


def smooth_noise(rng: np.random.Generator, ticks: int, seconds: float) -> np.ndarray:
    """Unit variance, changing over about `seconds`."""
    knots = gaussian_filter1d(rng.standard_normal(int(ticks * TICK_S / seconds * 4) + 40), 4) * np.sqrt(
        8 * np.sqrt(np.pi)
    )
    return np.interp(np.arange(ticks) * TICK_S / seconds * 4 + 20, np.arange(len(knots)), knots)


class Animal:
    """What all cells share, one value a tick."""

    def __init__(self, tissue: Tissue, ticks: int, rng: np.random.Generator) -> None:
        self.ticks = ticks
        self.moving = gaussian_filter1d((smooth_noise(rng, ticks, 2) > 1) * 1.0, 15)
        slow = np.linspace(0, 2, ticks) ** 0.7 + 0.5 * smooth_noise(rng, ticks, 40)
        self.drift_um = (slow - slow.mean()) / np.ptp(slow) * tissue.drift_um
        self.drift_um += self.moving * (4 + 1.5 * smooth_noise(rng, ticks, 0.2))
        self.pulse_um = 0.7 * np.sin(2 * np.pi * np.cumsum(9 + smooth_noise(rng, ticks, 5)) * TICK_S)
        self.state = 0.7 * smooth_noise(rng, ticks, 0.08) + 0.5 * self.moving
        self.state += 2.2 * np.convolve(rng.random(ticks) < 0.4 * TICK_S, np.ones(7), "same").clip(0, 1)


class Cell:
    """`fields` (shifts, 5, channels, rank) times `courses` (widths, phases, rank, samples) is a spike in uV.

    The five fields: the mean, its change in a spike train, and its change for each um moved along x, y and z.
    """

    def __init__(self, library: dict, positions: np.ndarray, place: np.ndarray, rng: np.random.Generator) -> None:
        pyramidal = np.array([library[f"pyramidal{model}"] for model in range(13)])
        odds = np.where(pyramidal, 0.75 / pyramidal.sum(), 0.25 / (1 - pyramidal).sum()).astype(float)
        model = rng.choice(13, p=odds / odds.sum())
        self.pyramidal, self.place = bool(pyramidal[model]), place
        upright = Rotation.from_euler("yxz", rng.uniform(-1, 1, 3) * [180, 15, 15], degrees=True)
        turn = upright if self.pyramidal else Rotation.from_quat(rng.standard_normal(4))
        self.segments = turn.apply(library[f"places{model}"] * rng.uniform(0.8, 1.1)).astype("f4") + place.astype("f4")
        self.currents = np.hstack([library[f"mean{model}"], library[f"mode{model}"]]) * np.float32(
            0.8 * rng.lognormal(0, 0.25)
        )
        distances_um = np.linalg.norm(positions - place[:2], axis=1)
        self.channels = np.flatnonzero(distances_um < REACH_UM)
        self.fading = ((REACH_UM - distances_um[self.channels, None]) / 80).clip(0, 1).astype("f4")
        self.sites = np.c_[positions[self.channels], np.zeros(len(self.channels))].astype("f4")
        stretches = rng.uniform(0.7, 1.05) * np.array(WIDTHS)[:, None, None]
        at = (np.arange(WIDTH) - BEFORE - np.arange(PHASES)[:, None] / PHASES) / stretches * 32000 / RATE + 63
        fine = np.fft.irfft(np.fft.rfft(library[f"times{model}"], 448), 448 * 16)[:, : 224 * 16] * 16
        courses = [np.interp(at * 16, np.arange(224 * 16), course, left=0, right=0) for course in fine]
        taper = np.minimum(1, np.minimum(np.arange(WIDTH) / 10, np.arange(WIDTH)[::-1] / 30))
        self.courses = np.ascontiguousarray(np.stack(courses, axis=2) * taper, "f4")
        band = butter(3, 300, "high", fs=RATE, output="sos")
        spike = self.field([0, 0, 0])[0] @ sosfiltfilt(band, self.courses[0, 0], padtype="constant", padlen=WIDTH - 1)
        self.peak_uv, self.channel = np.abs(spike).max(), self.channels[np.abs(spike).max(axis=1).argmax()]

    def field(self, moved_um) -> np.ndarray:
        squares = ((self.sites[:, None] - self.segments - np.float32(moved_um)) ** 2).sum(axis=2)
        gains = UV_UM_PER_NA * self.fading / np.sqrt(squares + 36)  # sites are 12 um wide
        return np.stack(np.hsplit(gains @ self.currents, 2))

    def prepare(self, shifts_um: np.ndarray) -> None:
        along = np.array([self.field([0, shift, 0]) for shift in shifts_um])
        across = [(self.field(step)[0] - self.field(-step)[0]) / 2 for step in np.eye(3)]
        self.fields = np.concatenate([along, np.broadcast_to(across, (len(along), *np.shape(across)))], axis=1).astype(
            "f4"
        )


def spike_times(cell: Cell, tissue: Tissue, animal: Animal, traits: set[str], rng: np.random.Generator) -> np.ndarray:
    rate_hz = np.clip(rng.lognormal(np.log(tissue.rate_hz * (1 if cell.pyramidal else 7 / 1.5)), 1.0), RARE_HZ, 50)
    if tissue.rare and rng.random() < tissue.rare:
        rate_hz = RARE_HZ
    drive = rng.uniform(0.2, 1.2) * animal.state + rng.uniform(0, 0.9) * smooth_noise(rng, animal.ticks, 30)
    drive = np.exp(drive if "synchrony" in traits else 0 * drive)
    ticks = rng.choice(animal.ticks, rng.poisson(rate_hz * animal.ticks * TICK_S), p=drive / drive.sum())
    times = (ticks + rng.random(len(ticks))) * TICK_S
    if cell.pyramidal and rng.random() < tissue.bursting:
        followers, bursts = times, [times]
        for _ in range(4):
            followers = followers[rng.random(len(followers)) < 0.35]
            bursts.append(followers := followers + rng.uniform(0.0035, 0.008, len(followers)))
        times = np.concatenate(bursts)
    return times


def draw_spikes(cells: list[Cell], tissue: Tissue, animal: Animal, traits: set[str], rng: np.random.Generator) -> dict:
    trains = [spike_times(cell, tissue, animal, traits, rng) for cell in cells]
    places, columns = np.array([cell.place for cell in cells]), []
    for unit, (cell, times) in enumerate(zip(cells, trains, strict=True)):
        partner = np.linalg.norm(places - cell.place, axis=1).argsort()[min(rng.integers(1, 8), len(cells) - 1)]
        if "synchrony" in traits and not cell.pyramidal:
            driven = trains[partner][rng.random(len(trains[partner])) < rng.uniform(0, 0.3)]
            times = np.r_[times, driven + rng.normal(0.0015, 0.0003, len(driven))]
        times = np.sort(times[(times > 0.01) & (times < animal.ticks * TICK_S - 0.01)])
        times = times[np.diff(times, prepend=-1) > 0.0025]
        ticks, count = (times / TICK_S).astype(int), len(times)
        gaps = np.diff(times, prepend=-1)
        tired = np.exp(-gaps / 0.01) * (1 + 0.5 * np.roll(np.exp(-gaps / 0.01), 1)) * ("variation" in traits)
        size = rng.normal(1, 0.05, count) * (1 - (0.4 if cell.pyramidal else 0.15) * tired)
        change = rng.standard_normal(count) * ("variation" in traits)
        own_um = np.stack([1.5 * smooth_noise(rng, animal.ticks, 120)[ticks] for _ in "xyz"], axis=1)
        own_um[:, 1] += animal.pulse_um[ticks]
        shift_um = animal.drift_um[ticks] * (1 + 0.25 * np.sin(cell.place[1] / 500)) * ("drift" in traits)
        weights = size[:, None] * np.c_[np.ones(count), change, own_um * ("wander" in traits)]
        columns.append((times, np.full(count, unit), shift_um, weights, (tired * len(WIDTHS)).astype(int).clip(0, 3)))
    times, *others = map(np.concatenate, zip(*columns, strict=True))
    order = np.argsort(times)
    samples, phases = np.divmod((times[order] * RATE * PHASES).astype("i8"), PHASES)
    named = zip(("unit", "shift_um", "weights", "width"), others, strict=True)
    return {name: values[order] for name, values in named} | {"sample": samples, "phase": phases}


@numba.njit(fastmath=True)
def add_spike(block, start, channels, fields, courses, shift, weights):
    low = int(shift)
    between = np.float32(shift - low)
    first, last = max(-start, 0), min(WIDTH, block.shape[1] - start)
    for index, channel in enumerate(channels):
        trace = block[channel, start + first : start + last]
        for part in range(courses.shape[0]):
            size = np.float32(0)
            for kind in range(len(weights)):
                ends = fields[low, kind, index, part], fields[low + 1, kind, index, part]
                size += np.float32(weights[kind]) * (ends[0] + between * (ends[1] - ends[0]))
            course = courses[part, first:last]
            for sample in range(len(trace)):
                trace[sample] += size * course[sample]


def noise_blocks(count: int, animal: Animal, traits: set[str], rng: np.random.Generator):
    """One-second blocks, (channels, samples) in uV: each site's own noise, and a field potential and muscle for all."""
    own_uv, muscle_gains = THERMAL_UV * rng.lognormal(0, 0.12, (count, 1)), rng.normal(1, 0.1, (count, 1))
    offsets = rng.normal(0, 100, (count, 1))
    states = [np.zeros((count, 1)), np.zeros(1), np.zeros(2)]
    for second in range(int(animal.ticks * TICK_S)):
        own, states[0] = lfilter([0.95], [1, -0.3], rng.standard_normal((count, RATE), "f4"), zi=states[0])
        field, states[1] = lfilter([3.0], [1, -0.9995], rng.standard_normal(RATE), zi=states[1])
        muscle, states[2] = lfilter(*butter(1, [200, 2500], "band", fs=RATE), rng.standard_normal(RATE), zi=states[2])
        now = second + np.arange(RATE) / RATE
        muscle *= (8 + 50 * animal.moving[(now / TICK_S).astype(int)] * (1 + np.sin(2 * np.pi * 6 * now))) * (
            "muscle" in traits
        )
        yield (own * own_uv + field + muscle * muscle_gains + offsets).astype("f4")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="; ".join(map(": ".join, TRAITS.items())))
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=int)
    parser.add_argument("--without", nargs="+", default=[], choices=TRAITS)
    parser.add_argument("--cells", type=Path, default=os.environ.get("SNAKECIRCUS_CELLS"))
    args = parser.parse_args()
    if not args.cells:
        parser.error("tissue needs the cells' membrane currents: name their file with --cells or SNAKECIRCUS_CELLS")
    tissue, traits = KINDS[args.kind], set(TRAITS) - set(args.without)
    seconds, positions = args.seconds or tissue.seconds, tissue.positions
    placing, living, firing, noise = np.random.default_rng(args.seed).spawn(4)

    low, high = np.r_[positions.min(axis=0) - 70, 12], np.r_[positions.max(axis=0) + 70, 100]
    library = dict(np.load(args.cells))
    places = placing.uniform(low, high, (int(np.prod(high - low) * 1e-9 * tissue.cells_per_mm3), 3))
    cells = [Cell(library, positions, place, placing) for place in places]
    cells.sort(key=lambda cell: -cell.peak_uv)
    animal = Animal(tissue, round(seconds / TICK_S), living)
    spikes = draw_spikes(cells, tissue, animal, traits, firing)
    if "crowd" not in traits:
        cells = [cell for cell in cells if cell.peak_uv >= 3 * THERMAL_UV]
        spikes = {name: values[spikes["unit"] < len(cells)] for name, values in spikes.items()}
    shifts_um = np.arange(spikes["shift_um"].min(), spikes["shift_um"].max() + 2 * STEP_UM, STEP_UM)
    for cell in cells:
        cell.prepare(shifts_um)

    args.folder.mkdir(parents=True, exist_ok=True)
    starts, shifts, levels = spikes["sample"] - BEFORE, (spikes["shift_um"] - shifts_um[0]) / STEP_UM, []
    with open(args.folder / "recording.dat", "wb") as out:
        for second, block in enumerate(noise_blocks(len(positions), animal, traits, noise)):
            for i in range(*np.searchsorted(starts, [second * RATE - WIDTH + 1, (second + 1) * RATE])):
                cell = cells[spikes["unit"][i]]
                courses = cell.courses[spikes["width"][i], spikes["phase"][i]]
                add_spike(
                    block,
                    starts[i] - second * RATE,
                    cell.channels,
                    cell.fields,
                    courses,
                    shifts[i],
                    spikes["weights"][i],
                )
            if second % max(seconds // 10, 1) == 0:
                levels.append(
                    np.median(np.abs(sosfiltfilt(butter(3, 300, "high", fs=RATE, output="sos"), block))) / 0.6745
                )
            np.rint(block.T / UV_PER_BIT).clip(-32768, 32767).astype("<i2", order="C").tofile(out)

    write_settings(args.folder, Kind(positions, RATE, seconds, len(cells), 100))
    snr = np.array([cell.peak_uv for cell in cells]) / np.median(levels)
    np.savez(
        args.folder / "truth.npz", samples=spikes["sample"], units=spikes["unit"], rate=RATE, seconds=seconds,
        positions=positions, snr=snr, channel=[cell.channel for cell in cells], drift_um=animal.drift_um[::10],
    )  # fmt: skip
    print(f"{args.folder}: {len(positions)} channels, {seconds} s, {len(starts)} spikes of {len(cells)} cells, "
          f"{(snr >= 5).sum()} of them over 5 times the noise of {np.median(levels):.1f} uV")  # fmt: skip


if __name__ == "__main__":
    main()
