"""What was done to the sorting in phy."""

from collections import Counter
from pathlib import Path
from typing import Any

from snakecircus.errors import InputError
from snakecircus.store.exports import copies_in, newest_curated
from snakecircus.store.phy import read_clusters
from snakecircus.store.units import read_units


def describe_curation(phy: Path) -> dict[str, Any] | None:
    """Of the newest export that was curated, if any. Its units are those of the report only if it is `current`."""
    if (folder := newest_curated(phy)) is None:
        return None
    try:
        found = {"clusters": _changed_clusters(folder), "error": ""}
    except (InputError, OSError) as error:
        found = {"clusters": [], "error": str(error)}
    return {"folder": folder.name, "current": folder == phy, **found}


def _changed_clusters(folder: Path) -> list[dict[str, Any]]:
    clusters = read_clusters(folder)
    exported = {unit.unit: unit.label for unit in read_units(copies_in(folder).units_table)}
    pieces = Counter(unit for cluster in clusters.values() for unit in cluster.sources)
    changed = []
    for number, cluster in clusters.items():
        units = list(cluster.sources)
        done = {
            "merged": len(units) > 1,
            "split": any(pieces[unit] > 1 for unit in units),
            # A rerun leaves a unit unsorted if no label could be carried to it.
            "relabelled": units == [number] and cluster.label not in (exported.get(number, cluster.label), "unsorted"),
        }
        if any(done.values()):
            changes = [change for change, made in done.items() if made]
            n_spikes = len(cluster.samples)
            changed.append(dict(cluster=number, label=cluster.label, changes=changes, units=units, n_spikes=n_spikes))
    return changed
