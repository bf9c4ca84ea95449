"""Puts data, style and scripts into one HTML file that needs nothing else."""

import base64
import html
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import quote

import numpy as np

from snakecircus import __version__
from snakecircus.store.files import whole

ASSETS = Path(__file__).with_name("assets")


def write_page(path: Path, title: str, scripts: Sequence[str], content: Mapping[str, Any]) -> None:
    with whole(path) as scratch:
        scratch.write_bytes(render_page(title, scripts, content))


def render_page(title: str, scripts: Sequence[str], content: Mapping[str, Any]) -> bytes:
    """The scripts, named without their ending, find `content` in the constant `page`."""
    data = json.dumps(_plain({"title": title, "version": __version__, **content}), separators=(",", ":"))
    text = Template(_asset("page.html")).substitute(
        title=html.escape(title),
        style=_asset("style.css"),
        data=data.replace("<", "\\u003c"),  # no user's text can end the script element
        script="\n".join(_asset(f"{name}.js") for name in ("elements", *scripts)),
    )
    return text.encode(errors="replace")


def packed(values: np.ndarray) -> dict[str, Any]:
    """An array for `unpack` in charts.js, as the upper halves of float32: any range, and fine enough to draw."""
    bits = np.ascontiguousarray(values, np.float32).view(np.uint32)
    halves = ((bits + 0x8000) >> 16).astype("<u2")
    return {"shape": values.shape, "base64": base64.b64encode(halves.tobytes()).decode()}


def link(page: Path, target: Path) -> str:
    """Relative, so that it survives a move of the results."""
    return quote(os.fsencode(Path(os.path.relpath(target, page.parent)).as_posix()))


def _asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def _plain(value: Any) -> Any:
    """What JSON can hold; it has no NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
