"""Lanes against NumPy, and the cache of kernels."""

import subprocess
import sys

import numba
import numpy as np

from snakecircus.signal.compiled.lanes import (
    LANES,
    largest,
    load,
    maximum,
    multiply_add,
    prefetch,
    splat,
    store,
    total,
    where_above,
)


def test_lanes_compute_what_numpy_does_at_any_offset():
    @numba.njit
    def compute(values, at, out):
        prefetch(values, 10**9)
        a, b = load(values, at), load(values, at + LANES)
        results = (a + b, a - b, a * b, a / b, maximum(a, b), multiply_add(a, b, splat(2)), where_above(a, b, a))
        for row, lanes in enumerate(results):
            store(out, row * LANES, lanes)
        return largest(a), total(a)

    values, out = np.random.default_rng(0).standard_normal(40, np.float32), np.zeros((7, LANES), np.float32)
    for at in range(24):
        a, b = values[at : at + 2 * LANES].reshape(2, LANES)
        np.testing.assert_allclose(compute(values, at, out), (a.max(), a.sum()), atol=1e-5)
        np.testing.assert_allclose(
            out, [a + b, a - b, a * b, a / b, np.maximum(a, b), a * b + 2, a * (a > b)], atol=1e-5
        )


def test_a_kernel_is_cached_until_a_helper_in_another_file_changes(tmp_path):
    head = "from snakecircus.signal.compiled import inner, kernel\n"
    (tmp_path / "middle.py").write_text(head + "from deep import deep\n@inner\ndef middle(): return deep()")
    (tmp_path / "top.py").write_text(head + "from middle import middle\n@kernel\ndef top(): return middle()")
    script = (
        f"import sys; sys.path.append({str(tmp_path)!r}); from top import top; print(top(), len(top.stats.cache_hits))"
    )
    printed = []
    for value in (1, 1, 22):
        (tmp_path / "deep.py").write_text(head + f"@inner\ndef deep(): return {value}")
        printed.append(subprocess.check_output([sys.executable, "-c", script], text=True).strip())
    assert printed == ["1 0", "1 1", "22 0"]


def test_a_process_that_has_loaded_a_cached_kernel_can_still_compile_another(tmp_path):
    (tmp_path / "both.py").write_text(
        "import numpy as np\nfrom snakecircus.signal.compiled import kernel\n"
        "@kernel\ndef ones(): return np.ones(3)\n@kernel\ndef ordered(values): return np.sort(values)"
    )
    start = f"import sys; sys.path.append({str(tmp_path)!r}); from both import *; ones();"
    subprocess.check_call([sys.executable, "-c", start])
    script = start + "print(len(ones.stats.cache_hits), ordered(np.array([2, 1])))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "1 [1 2]"
