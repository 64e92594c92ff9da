import base64
import dataclasses
import html
import json
import os
import re
import shutil
import subprocess
import tomllib
from html.parser import HTMLParser

import pytest

from linksim.report import write_report
from linksim.report.page import page_of
from linksim.report.page.curve_tables import circuit_tables, count_tables, time_tables
from linksim.report.records import records_of
from linksim.results.data import RunData
from linksim.scenario import load_scenario

CHROMIUM = shutil.which("chromium-browser") or "chromium"
# The report runs no script, so a page around it does the measuring, in frames of two widths.
FRAMES = """<!doctype html><meta charset="utf-8"><pre id="found"></pre>
<iframe src="report.html" style="width: 390px; height: 700px; border: 0"></iframe>
<iframe src="report.html" style="width: 1400px; height: 700px; border: 0"></iframe>
<iframe src="three.html" style="width: 1400px; height: 700px; border: 0"></iframe>
<script>onload = () => found.textContent = JSON.stringify([0, 1, 2].map(k => {
  const page = frames[k].document, column = page.querySelector('main').getBoundingClientRect();
  const boxes = query => [...page.querySelectorAll(query)].map(one => one.getBoundingClientRect());
  const rows = {};
  for (const box of boxes('#rates figure')) rows[box.top] = (rows[box.top] || 0) + box.width / column.width;
  return {
    title: page.title,
    text: page.body.innerText,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    cut: boxes('figure img, figure li').filter(box => box.left < column.left || box.right > column.right + 1),
    filled: Object.values(rows),
    alone: boxes('.alone img').map(box => box.width / column.width),
    images: [...page.images].map(image => image.naturalWidth && image.width),
    broken: [...page.querySelectorAll('bdi, td, h4')].flatMap(one => [...one.childNodes]).flatMap(node =>
      [...(node.data || '').matchAll(/[a-z]{2,25}/g)].filter(word => {
        const range = page.createRange();
        range.setStart(node, word.index);
        range.setEnd(node, word.index + word[0].length);
        return range.getClientRects().length > 1;
      }).map(word => word[0])),
    scripts: page.scripts.length,
    requests: frames[k].performance.getEntriesByType('resource').map(entry => entry.name),
  };
}))</script>"""


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, name):
        return [attributes[name] for _, attributes in self.tags if name in attributes]


def only_group(tables):
    (table,) = tables
    (rows,) = table.groups.values()
    return [dict(zip(table.headings, row, strict=True)) for row in rows]


def number(text):
    return float(text.replace("−", "-").replace(",", ""))


def test_the_report_is_whole_and_refers_to_nothing_outside(study):
    source = page_of([study])
    page = Page(source)
    sections = {
        "rates",
        "link",
        "needed",
        "paired",
        "time",
        "circuits",
        "diagnostics",
        "counts",
        "methods",
        "scenario",
    }
    assert sections <= set(page.values("id"))
    assert set(page.values("href")) == {"data:,", *(f"#{section}" for section in sections)}
    assert [image[:19] for image in page.values("src")] == ["data:image/svg+xml;"] * 33
    assert "url(" not in source
    assert "Gap (dB) at each bit error rate" in page.text
    assert f"numpy\xa0{study.stored.versions['numpy']}" in page.text


def test_warnings_and_notes_are_shown(study, not_run):
    results = RunData(
        dataclasses.replace(not_run(study).stored, notes=["The channel was scaled by 3."]), None
    )
    text = Page(page_of([results])).text
    assert results.warnings
    assert all(line in text for line in [*results.warnings, "The channel was scaled by 3.", "0 of 15 points"])


def test_the_scenario_shown_is_the_one_that_ran(oddly_labelled):
    shown = tomllib.loads(html.unescape(re.search(r"<pre>(.*)</pre>", page_of([oddly_labelled]), re.S)[1]))
    assert shown == oddly_labelled.stored.scenario
    assert load_scenario(shown).resolved == shown


def test_labels_stay_text(oddly_labelled, odd_labels):
    page = Page(page_of([oddly_labelled]))
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    assert all(label in page.text for label in odd_labels)


def test_a_heading_from_a_plug_in_stays_text(simulate):
    stored = simulate("zf").stored
    entry = dataclasses.replace(
        stored.entries[0], about=dataclasses.replace(stored.entries[0].about, facts={"<i>a_b": "<i>"})
    )
    page = Page(page_of([RunData(dataclasses.replace(stored, entries=[entry]), None)]))
    assert "<i>a_b" in page.text
    assert "i" not in {tag for tag, _ in page.tags}


def test_counts_tell_a_rate_from_a_bound_and_from_no_result(simulate, not_run):
    results = not_run(simulate("sphere", sweep={"snr_db": [0, 60, 70]}), lambda about: about.snr_db == 70)
    noisy, clean, waiting = only_group(count_tables(records_of([results])))
    assert number(noisy["Bit errors"].text) == results.rows[0]["bit_errors"]
    shown = [number(text) for text in (noisy["BER"].text, *noisy["BER"].detail.split(" to "))]
    assert shown == pytest.approx([results.rows[0][key] for key in ("ber", "ber_low", "ber_high")], rel=5e-3)
    assert number(clean["BER"].text.removeprefix("< ")) == pytest.approx(
        results.rows[1]["ber_high"], rel=5e-3
    )
    assert (waiting["BER"].text, waiting["Stopped by"].text) == ("–", "not finished")


def test_times_are_weighted_by_frames_and_qaoa_is_called_a_simulation(study):
    rows = {row["Detector"].text: row for row in only_group(time_tables(records_of([study])))}
    assert (rows["mmse"]["Time of"].text, rows["qaoa depth=1"]["Time of"].text) == ("detection", "simulation")
    amount, unit = rows["mmse"]["Mean"].text.split()
    seconds = sum(row["seconds_per_frame"] * row["frames"] for row in study.rows if row["type"] == "mmse")
    assert float(amount) * {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}[unit] == pytest.approx(
        seconds / 900, rel=5e-3
    )


def test_circuit_costs_count_every_pair_in_every_layer(study):
    rows = only_group(circuit_tables(records_of([study])))
    assert [(row["Qubits"].text, row["Two-qubit gates"].text) for row in rows] == [("4", "6"), ("4", "12")]


@pytest.mark.needs("chromium")
def test_in_a_browser_at_the_widths_of_a_phone_and_a_desktop(oddly_labelled, odd_labels, simulate, tmp_path):
    qaoa = {"type": "qaoa", "label": "unentangled", "depth": [1, 2], "shots": 8}
    swept = simulate("sphere", qaoa, name="Swept")
    write_report([oddly_labelled, swept], tmp_path / "report.html")
    write_report([simulate("zf", link={"tx": 2, "modulation": "qpsk"})], tmp_path / "three.html")
    (tmp_path / "frames.html").write_text(FRAMES, encoding="utf-8")
    command = [
        *(CHROMIUM, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--allow-file-access-from-files"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        *(f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", (tmp_path / "frames.html").as_uri()),
    ]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=180).stdout
    *both, three = json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', dom, re.S)[1]))
    # Of three plots, one has a row to itself, with its legend beside it.
    assert min(three["filled"]) > 0.95
    assert three["alone"][0] > 0.75
    for found in both:
        assert found["title"] == "</title><b>$x^$ & y / Swept"
        assert (found["overflow"], found["cut"], found["scripts"], found["requests"]) == (0, [], 0, [])
        assert found["broken"] == []
        assert len(found["images"]) == 6
        assert min(found["images"]) > 320
        assert min(found["filled"]) > 0.95
        assert all(label in found["text"] for label in [*odd_labels, "Gap (dB)", "Two-qubit gates"])


def test_no_plot_repeats_the_title(simulate):
    images = Page(page_of([simulate("zf", name="Said once")])).values("src")
    drawn = [base64.b64decode(image.partition(",")[2]).decode() for image in images]
    assert ["Bit error rate" in svg for svg in drawn] == [True, False]
    assert not any("Said once" in svg for svg in drawn)
