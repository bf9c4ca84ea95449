import base64
import json
import shutil
import subprocess
import sys
from dataclasses import fields, replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib.image import imsave

from snakecircus.pages.page import packed, write_page
from snakecircus.report.index import write_index
from snakecircus.report.stage import write_report
from snakecircus.settings.sections import Data, Detection, provenance
from snakecircus.store.basis import Basis
from snakecircus.store.beer import write_summary
from snakecircus.store.benchmark import Band, Benchmark, ScoredUnit, sorting_digest, write_benchmark
from snakecircus.store.exports import RunFiles, seal
from snakecircus.store.filtered import read_filtered, write_description
from snakecircus.store.motion import STILL, Motion
from snakecircus.store.phy import write_column
from snakecircus.store.records import read_record, write_record
from snakecircus.store.summaries import Summaries

TAG = "<img src=x onerror=alert(1)><!--<script> $title {0} \"é' #?%20"


def report(layout, clustered=True, validated=False, **data):
    settings = provenance(Data(**data), Detection(spike_thresh=7.5))
    write_report(layout=layout, settings=settings, clustered=clustered, validated=validated)
    return layout.report


def column(page, number):
    return page.locator(f"#units tbody td:nth-child({number})").all_inner_texts()


def store_beer(layout):
    scores = {"error": 0.031, "miss_rate": 0.05, "false_positive_rate": 0.012}
    scores |= {f"{name}_interval": [0.01, 0.06] for name in ("error", "miss", "false_positive")}
    summary = {
        "beer": scores, "sorter": scores | {"error": 0.042}, "combination": scores, "best_unit": 3, "best_units": [3],
        "nearest_elec": 5, "known_spikes": 700, "detected_spikes": 690, "test_spikes": 210,
        "figures": ["beer-roc.png", "beer-boundary.pdf", "deleted.png"],
    }  # fmt: skip
    write_summary(layout.beer_summary, summary, {})
    layout.plots.mkdir()
    imsave(layout.plots / "beer-roc.png", np.eye(7))
    (layout.plots / "beer-boundary.pdf").touch()


def test_the_table_sorts_and_a_unit_opens(stored, visit):
    page = visit(report(stored()))
    assert column(page, 1) == [str(unit) for unit in range(12)]
    page.get_by_role("button", name="SNR").click()
    assert column(page, 9) == [f"{snr}.0" for snr in range(3, 15)]
    page.get_by_role("button", name="SNR").click()
    assert column(page, 1)[:3] == ["5", "10", "3"]

    page.locator("#units tbody tr").first.click()
    assert page.inner_text("#unit h3").startswith("Unit 5 good")
    assert page.locator("#unit svg").count() == 6
    assert "100 µV" in page.text_content("#unit svg")
    page.keyboard.press("ArrowDown")
    assert page.inner_text("#unit h3").startswith("Unit 10")
    page.locator("#probe .dot").nth(8).click()
    assert page.inner_text("#unit h3") == "Unit 8 mua few spikes"


def test_the_report_tells_what_was_stored(stored, visit):
    page = visit(report(stored()))
    verdict = page.inner_text("#verdict")
    assert verdict.startswith("Found 12 units, of which 9 look good.")
    assert "few spikes (3 units)" in verdict
    assert verdict.count("Look at m1.") == 1
    assert page.locator(".tiles strong").all_inner_texts() == ["9", "10,800", "100 s", "32", "6 µV", "19.8 µm"]
    assert "10.0% dead time" in page.inner_text(".tiles")
    assert "32 (flat)" in page.inner_text("#probe")
    assert page.locator("#probe .cross").all_text_contents() == ["channel 32: flat"] * 3
    assert "channel 31: 31 Hz" in page.text_content("#probe")
    assert page.locator("#candidates code").first.inner_text() == "merge t0 t1"
    page.locator("#candidates .card").first.scroll_into_view_if_needed()
    page.locator("#candidates .level").first.wait_for(state="attached")
    changed, times, _ = (card.split() for card in page.locator("#run > .cards dl").all_inner_texts())
    assert changed == ["detection.spike_thresh", "7.5"]
    assert times == ["filtering", "2", "s", "fitting", "8", "s"]


def test_a_unit_shows_its_expected_errors_and_a_spike_of_the_fit_leads_to_it(stored, visit):
    page = visit(report(stored()))
    assert column(page, 3) == ["0.91"] * 12
    assert page.locator("#fit h3").all_inner_texts() == [
        "The busiest moment, at 20.00 s",
        "The noisiest moment, at 50.00 s",
    ]
    page.locator("#fit .marker").click()
    assert page.inner_text("#unit h3").startswith("Unit 0")
    assert page.locator("#unit dd").all_inner_texts()[:4] == ["0.91", "5.0%", "4.0%", "10.0 to 100.0"]
    assert "unit 1's in orange" in page.text_content("#unit")
    page.locator("#raster").scroll_into_view_if_needed()
    page.locator("#raster svg").wait_for()
    assert [page.locator(f"#raster {kind}").count() for kind in (".spikes", ".line")] == [12, 2]


@pytest.mark.parametrize(
    ("where", "level", "finding"),
    [
        (np.s_[150:], 3, "Most channels are at least 2 times as noisy as usual for 25 s in all: from 75 to 100 s."),
        (np.s_[20:40, 5], 4, "Channel 5 is at least 2 times as noisy as usual for 10 s in all: from 10 to 20 s."),
        (np.s_[100:, 4:7], 0, "Channels 4, 5, 6 are nearly silent for 50 s in all: from 50 to 100 s."),
        (np.s_[7::20, 3], 9, None),
    ],
)
def test_a_channel_or_a_period_that_went_bad_is_named(stored, visit, where, level, finding):
    layout = stored()
    basis = read_record(layout.basis, Basis)
    basis.noise_levels[where] = level
    write_record(layout.basis, basis, {})
    page = visit(report(layout))
    assert page.locator("#verdict li").all_inner_texts()[1:] == ([f"noise{finding}"] if finding else [])
    assert page.locator("#time image").count() == 1


def test_without_geometry_no_position_is_shown_and_the_report_says_why_drift_is_not(stored, visit):
    layout = stored()
    filtered = read_filtered(layout.filtered)
    write_description(replace(filtered, probe=replace(filtered.probe, has_geometry=False)), {})
    write_record(layout.motion, replace(STILL, why_not="The probe has no geometry."), {})
    page = visit(report(layout))
    page.locator("#raster").scroll_into_view_if_needed()
    page.locator("#raster svg").wait_for()
    assert "µm" not in "".join(page.locator("section:not(#run)").all_text_contents())
    assert "Drift was not measured. The probe has no geometry." in page.inner_text("#time")


@pytest.mark.parametrize(
    ("depths_um", "shanks", "caption"),
    [
        ([200], [], "All depths move together."),
        ([0, 300], [], "A line for each depth, from 0 µm (dark) to 300 µm (light)."),
        ([200, 200], [0, 1], "A line for each shank, from 0 (dark) to 1 (light)."),
        ([0, 300, 200], [1, 1, 4], "A line for each shank and depth, from shank 1 (dark) to 4 (light)."),
    ],
)
def test_the_lines_of_drift_are_told_apart_by_shank_or_else_by_depth(stored, visit, depths_um, shanks, caption):
    layout, times_s = stored(n_units=1, n_channels=2), np.arange(100.0)
    moved_um = np.outer(times_s, np.arange(len(depths_um))) / 10
    write_record(layout.motion, Motion(times_s, np.array(depths_um), moved_um, True, np.array(shanks, int)), {})
    card = visit(report(layout)).locator("#time .card", has_text="displacement along y")
    assert card.locator(".note").inner_text() == f"{caption} The sorting follows it."
    colours = {line.get_attribute("style") for line in card.locator(".line").all()}
    assert len(colours) == len(set(shanks or depths_um))


def test_time_outside_the_range_to_sort_is_not_dead_time(stored, visit):
    layout = stored()
    write_description(read_filtered(layout.filtered), {"data": {"start_s": 10, "stop_s": "auto"}})
    assert "90 s\nno dead time" in visit(report(layout)).inner_text(".tiles")


def test_summaries_of_the_first_release_give_a_report_without_the_newer_pictures(stored, visit):
    layout = stored()
    with h5py.File(layout.summaries, "a") as summaries, h5py.File(layout.basis, "a") as basis:
        del basis["noise_levels"]
        for field in fields(Summaries)[12:-1]:
            del summaries[field.name]
    page = visit(report(layout))
    assert (page.locator("#fit, #raster, #time image").count(), page.locator("#unit svg").count()) == (0, 4)


def test_curation_in_phy_is_listed(stored, visit):
    layout, units = stored(), np.repeat(np.arange(5), 10)
    layout.phy.mkdir()
    for name, values in (("times", np.arange(50)), ("templates", units), ("clusters", units)):
        np.save(layout.phy / f"spike_{name}.npy", values)
    write_column(layout.phy, "group", ["mua", "good", "good", "good", "mua"])
    seal(layout.phy, RunFiles(layout.filtered, layout.summaries, layout.units_table), {})
    assert visit(report(layout)).locator("#curation").count() == 0

    np.save(layout.phy / "spike_clusters.npy", np.repeat([12, 13, 14, 3, 4], [20, 4, 6, 10, 10]))
    (layout.phy / "cluster_group.tsv").write_text("cluster_id\tgroup\n3\tnoise\n4\tmua\n12\tgood\n")
    assert [row.split("\t") for row in visit(report(layout)).locator("#curation tbody tr").all_inner_texts()] == [
        ["3", "noise", "relabelled", "3", "10"],
        ["12", "good", "merged", "0, 1", "20"],
        ["13", "unsorted", "split", "2", "4"],
        ["14", "unsorted", "split", "2", "6"],
    ]

    # After a rerun, the units to which no label could be carried are unsorted.
    np.save(layout.phy / "spike_clusters.npy", units)
    write_column(layout.phy, "group", ["good", "unsorted", "unsorted", "good", "unsorted"])
    assert visit(report(layout)).locator("#curation tbody tr").all_inner_texts() == ["0\tgood\trelabelled\t0\t10"]


def test_a_benchmark_is_shown_in_the_report_and_the_index_until_the_units_change(stored, visit):
    layout = stored()
    units = [
        ScoredUnit(0, 1, 2, snr, 50, 0.5, score, score, 1, label) for snr, score, label in [(4, 0, ""), (9, 1, "good")]
    ]
    bands = [Band(3, 5, 1, 0, 0, None), Band(5, 8, 0, 0, None, None), Band(8, None, 1, 1, 1, None)]
    whole = Band(0, None, 2, 1, 0.5, 0.5)
    write_benchmark(layout.benchmark, Benchmark(1, 0, 100, whole, bands, [whole], units, sorting_digest(layout)), {})
    rows = visit(report(layout)).locator("#benchmark table").first.locator("tbody tr").all_inner_texts()
    assert rows == ["3 to 5\t1\t0\t0.00\t\N{EN DASH}", "8 and more\t1\t1\t1.00\t\N{EN DASH}"]
    write_index(layout.index, [layout])
    assert "0.50 ± 0.50" in visit(layout.index).inner_text("tbody")
    assert visit(report(stored(n_units=5))).locator("#benchmark").count() == 0


def test_beer_is_shown_even_when_the_page_is_sent_alone(stored, visit, tmp_path):
    layout = stored()
    store_beer(layout)
    shutil.copy(report(layout, validated=True), tmp_path / "sent.html")
    page = visit(tmp_path / "sent.html")
    assert page.locator("#beer tbody td:nth-child(2)").all_inner_texts() == [
        "3.1% (1.0% to 6.0%)",
        "4.2% (1.0% to 6.0%)",
    ]
    assert page.locator("#beer img").evaluate("image => image.naturalWidth") == 7
    assert page.get_attribute("#beer a", "href") == "plots/beer-boundary.pdf"


def test_files_of_stages_that_are_now_off_are_not_shown(stored, visit):
    layout = stored()
    store_beer(layout)
    page = visit(report(layout, clustered=False, validated=False))
    assert page.locator("#beer").count() == 0
    assert "Not counted" in page.inner_text("#probe")


def test_an_empty_result_says_what_to_try(stored, visit):
    page = visit(report(stored(n_units=0)))
    assert page.inner_text("#verdict.bad").startswith("No units were found.")
    assert "detection.peaks" in page.inner_text("#verdict")
    assert page.locator("#units").count() == 0


def test_one_unit_on_one_channel(stored, visit):
    page = visit(report(stored(n_units=1, n_channels=1)))
    assert page.inner_text("#verdict.doubtful").startswith("Found 1 unit, of which none looks good.")
    assert page.locator("#unit svg").first.locator(".line").count() == 1


def test_names_stay_text(stored, visit):
    page = visit(report(stored(TAG), mapping="</script><b>probe</b>.prb"))
    assert page.inner_text("h1") == TAG
    assert page.title() == f"{TAG} · snakecircus"
    assert f"Look at {TAG}." in page.inner_text("#verdict")
    assert "</script><b>probe</b>.prb" in page.inner_text("#run")
    assert page.locator("img, b").count() == 0


def test_four_hundred_units_stay_small_and_are_drawn_only_when_seen(stored, visit):
    path = report(stored(n_units=400, n_channels=384))
    assert path.stat().st_size < 5e6
    page = visit(path)
    last = page.locator("#units tbody tr").last
    assert page.locator(".thumbnail svg").count() < 100
    last.click()
    last.locator("svg").first.wait_for()
    assert page.inner_text("#unit h3").startswith("Unit 399")
    assert "All 399 pairs are in merge_candidates.tsv" in page.inner_text("#candidates")


def test_the_page_reads_back_what_was_packed(visit, tmp_path):
    values = np.array([[[0, -1.5, 2.0**40]], [[np.nan, 2.0**-30, 255]]])
    write_page(tmp_path / "page.html", "", ["charts"], {"values": packed(values)})
    text = (tmp_path / "page.html").read_text().replace("</script>\n</body>", "self.row = unpack(page.values)</script>")
    (tmp_path / "page.html").write_text(text)
    np.testing.assert_array_equal(visit(tmp_path / "page.html").evaluate("[[row(0, 0)], [row(1, 0)]]"), values)


@given(arrays(np.float32, st.integers(0, 20), elements=st.floats(-(2.0**100), 2.0**100, width=32)))
def test_packing_is_finer_than_a_pixel(values):
    halves = np.frombuffer(base64.b64decode(packed(values)["base64"]), "<u2")
    assert (halves.astype(np.uint32) << 16).view(np.float32) == pytest.approx(values, rel=1 / 256, abs=1e-37)


@given(st.text())
def test_any_text_comes_back_from_the_data_element(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "text.html"
    write_page(path, text, [], {"text": f"</script>{text}"})
    data = path.read_text(encoding="utf-8").split('id="data">')[1].split("<")[0]
    assert json.loads(data)["text"] == f"</script>{text}"


def test_report_and_index_load_no_heavy_library():
    script = (
        "import sys, snakecircus.report.stage, snakecircus.report.index;"
        "print(*{'numba', 'scipy', 'matplotlib'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "\n"
