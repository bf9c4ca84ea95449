"""`<name>.motion.hdf5`: how far the tissue has moved along the probe's second axis."""

from dataclasses import dataclass, field

import numpy as np

from snakecircus.probes.probe import Probe


@dataclass(frozen=True)
class Motion:
    """A cell whose home is at y appears at y + displacement. The displacement's range is centred on zero."""

    times_s: np.ndarray  # (times,) the mean time of each time bin's peaks
    depths_um: np.ndarray  # (nodes,) ascending on each shank; a single one where the motion is rigid
    displacement_um: np.ndarray  # (times, nodes)
    corrected: bool  # whether later stages follow it
    # (nodes,) the shank of each. Empty if all shanks move together.
    shanks: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    why_not: str = ""  # why it was not measured, as a sentence for the user

    def at_nodes(self, time_s: float) -> np.ndarray:
        return np.array([np.interp(time_s, self.times_s, column) for column in self.displacement_um.T])

    def on_channels(self, nodes_um: np.ndarray, probe: Probe) -> np.ndarray:
        """(channels,) from a displacement at each node. A shank without nodes is still."""
        depths_um, displacement_um = probe.positions_um[:, 1], np.zeros(probe.n_channels)
        if not len(self.shanks):
            return np.interp(depths_um, self.depths_um, nodes_um)
        for shank in np.unique(self.shanks):
            own, channels = self.shanks == shank, probe.shanks == shank
            displacement_um[channels] = np.interp(depths_um[channels], self.depths_um[own], nodes_um[own])
        return displacement_um

    def at(self, time_s: float, probe: Probe) -> np.ndarray:
        return self.on_channels(self.at_nodes(time_s), probe)


STILL = Motion(np.zeros(1), np.zeros(1), np.zeros((1, 1)), corrected=False)
