"""Sheets as labs keep them: in Excel, with columns of their own, and with their country's numbers."""

import datetime
import zipfile

import openpyxl
import pytest

from snakecircus.errors import InputError
from snakecircus.settings.config import resolve


def recordings(folder, text):
    (folder / "sheet.csv").write_text(text, encoding="utf-8")
    return resolve({"recordings": "sheet.csv"}, folder)


def workbook(folder, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(folder / "sheet.xlsx")
    return resolve({"recordings": "sheet.xlsx"}, folder)


def test_a_labs_own_columns_are_named_and_ignored(tmp_path, caplog):
    found = recordings(tmp_path, "name,Genotype,path,Date,depth (µm),No.,spike_thresh\na,wt,a.dat,5.1.24,900,1,5")
    assert found == recordings(tmp_path, "name,path,spike_thresh\na,a.dat,5")
    assert "ignored: genotype, date, depth_(µm), no." in caplog.text


@pytest.mark.parametrize("column", ["spike_tresh", "samplingrate", "detecton.radius", "data.rate", "names", "maping"])
def test_a_misspelt_key_is_still_an_error(tmp_path, column):
    with pytest.raises(InputError, match="line 1"):
        recordings(tmp_path, f"path,{column}\na.dat,5")


@pytest.mark.parametrize(
    ("row", "rate_hz", "gain"),
    [("15.000;0,195", 15000, 0.195), ("24.414,0625;2,344", 24414.0625, 2.344), ("15,000;0.195", 15000, 0.195)],
)
def test_other_numbers_tell_thousands_from_decimals(tmp_path, row, rate_hz, gain):
    [found] = recordings(tmp_path, f"path;sampling_rate;gain;dead_channels\na.dat;{row};12,191").values()
    assert (found.data.sampling_rate, found.data.gain, found.detection.dead_channels) == (rate_hz, gain, (12, 191))


def test_a_list_of_channels_tells_nothing_of_decimals(tmp_path):
    [found] = recordings(tmp_path, "path;gain;dead_channels\na.dat;2.344;3,7").values()
    assert found.data.gain == 2.344


def test_a_workbook_equals_the_same_sheet_as_text(tmp_path):
    header = ["name", "path", "data.gain", "sampling_rate", "remove_median", "notes"]
    rows = [[datetime.datetime(2024, 1, 5), "a.dat", 2.344, 15000, True, "two\nlines"], [7, "b.dat", None, 2e4]]
    text = f"{','.join(header)}\n2024-01-05,a.dat,2.344,15000,true\n7,b.dat,,20000"
    assert workbook(tmp_path, ["Mice"], [], header, *rows) == recordings(tmp_path, text)


def test_a_workbook_that_cannot_be_trusted_is_refused(tmp_path):
    with pytest.raises(InputError, match="formula in B2 has no value"):
        workbook(tmp_path, ["path", "gain"], ["a.dat", "=1/5"])
    for content, cause in [(b" " * 40_000_000, "limit of 4 MB"), (b"<", "not a workbook that can be read")]:
        with zipfile.ZipFile(tmp_path / "sheet.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/workbook.xml", content)
        with pytest.raises(InputError, match=cause):
            resolve({"recordings": "sheet.xlsx"}, tmp_path)


def test_a_tab_in_a_name_is_named(tmp_path):
    with pytest.raises(InputError, match=r"line 2: 'mouse\\t1' holds a tab"):
        recordings(tmp_path, "name,path\nmouse\t1,a.dat")
