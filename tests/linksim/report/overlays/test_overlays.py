"""Curves from files."""

import csv
import math
import shutil

import pytest
from scipy import stats

from detectors.base.errors import DetectorWarning, InputError
from linksim.report.overlays import records_from
from linksim.report.plots.custom import custom_chart
from linksim.report.plots.standard import standard_charts

pytestmark = pytest.mark.filterwarnings("error")

# Laid out as AFF3CT prints it. The figures are made up.
TRACE = """[metadata]
title=A code

[trace]
#    ** Code type (C)         = {code}
#    ** Bit rate              = 0.5 (1/2)
#    ** Bits per symbol       = 4
#  {noise} |      FRA |       BE |       FE |      BER |      FER ||  SIM_THR |    ET/RT
#   (dB) |          |          |          |          |          ||   (Mb/s) | (hhmmss)
    1.00 |      100 |      900 |       50 | 9.00e-02 | 5.00e-01 ||    39.59 | 00h00'00
    1.00 |      200 |     2000 |      100 | 1.00e-01 | 5.00e-01 ||    39.59 | 00h00'00
    2.00 |    10000 |       20 |        2 | 2.00e-05 | 2.00e-04 ||    51.17 | 00h00'01
# End of the simulation.
"""


@pytest.fixture
def file(tmp_path):
    def write(text, name="ref.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def chart_from(*sources, x=None, y=None, where=()):
    return custom_chart(records_from(sources), x, y, where)[1]


def curves(chart):
    return {trace.label: [(x, found.value) for x, found in trace.points] for trace in chart.traces}


@pytest.mark.parametrize(
    "text",
    [
        "snr_db,ber\n-2.5,0.125\n5,0.001\n",
        "SNR (dB);Bit error rate\r\n−2,5;0,125\r\n5;1,0E-3\r\n;\r\n",
        "sep=;\nMy 4 x 4 link\n\nBER;SNR\n;[dB]\n0.001;5\n0.125;-2.5\n",
        "# snr ber\n-2.500000e+00 1.250000e-01\n5.000000e+00 1.000000e-03\n",
        ",SNR,BER\n0,-2.5,0.125\n1,5,0.001\n",
        "| SNR | BER (%) |\n|---|---|\n| -2.5 dB | 12.5 |\n| 5 dB | 0.1 |\n",
        "```csv\nsnr\tber\n－２．５\t12.5%\n5\t1e-3\n10\tNaN\n```\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_plain_table_is_read_however_it_was_saved(file, text, encoding):
    assert curves(chart_from(file(text, encoding=encoding))) == {"ref": [(-2.5, 0.125), (5, 0.001)]}


@pytest.mark.parametrize(
    "text",
    [
        "snr,BER Zoë,BER (ML)\n0,0.2,0.1\n5,0.02,\n",
        "detector,snr,ber\nZoë,0,0.2\nML,0,0.1\nZoe\u0308,5,0.02\n",
    ],
)
def test_curves_are_named_by_headings_or_by_a_column(file, text):
    assert curves(chart_from(file(text))) == {"ref: Zoë": [(0, 0.2), (5, 0.02)], "ref: ML": [(0, 0.1)]}


@pytest.mark.parametrize(
    ("heading", "one", "other", "names"),
    [
        ("modulation", "QPSK", "16QAM", ["QPSK", "16QAM"]),
        ("tx", "4", "8", ["tx=4", "tx=8"]),
        ("Doppler", "5", "70", ["Doppler=5", "Doppler=70"]),
        ("pilot symbols", "1", "2", ["pilot symbols=1", "pilot symbols=2"]),
        ("site", "roof", "street", ["roof", "street"]),
        ("detector,Nt", "zf,4", "zf,8", ["zf Nt=4", "zf Nt=8"]),
        ("detector,receiver", "zf,ls", "zf,lmmse", ["zf ls", "zf lmmse"]),
        ("rx,modulation,bits per symbol", "8,QPSK,2", "8,16QAM,4", ["QPSK", "16QAM"]),
    ],
)
@pytest.mark.parametrize("shift", [0, 2])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_any_column_may_tell_curves_apart(file, heading, one, other, names, shift, order):
    lines = [f"{one},0,0.16", f"{one},4,0.056", f"{other},{shift},0.24", f"{other},{4 + shift},0.14"]
    path = file("\n".join([f"{heading},snr_db,ber", *(lines[k] for k in order)]))
    points = [(0, 0.16), (4, 0.056)], [(shift, 0.24), (4 + shift, 0.14)]
    assert curves(chart_from(path)) == {
        f"ref: {name}": some for name, some in zip(names, points, strict=True)
    }


def test_a_name_may_be_spelled_loosely(file):
    found = curves(chart_from(file("mod,snr,ber\n16-QAM,0,0.2\n16qam.,5,0.1\n\x1b[1mQPSK\x1b[0m,0,0.1\n")))
    assert found == {"ref: 16-QAM": [(0, 0.2), (5, 0.1)], "ref: QPSK": [(0, 0.1)]}


def test_curves_that_nothing_tells_apart_get_a_warning(file):
    with pytest.warns(DetectorWarning, match="zigzag"):
        chart_from(file("snr,ber\n0,0.16\n4,0.056\n2,0.24\n6,0.14\n"))
    chart_from(file("snr,ber\n0,0.16\n4,0.056\n2,0.1\n"))


def test_a_name_in_merged_cells_holds_for_the_lines_below(file):
    found = curves(chart_from(file("detector,snr,ber\nzf,0,0.2\n,5,0.1\nml,0,0.1\n,5,0.01\n")))
    assert found == {"ref: zf": [(0, 0.2), (5, 0.1)], "ref: ml": [(0, 0.1), (5, 0.01)]}


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("bits", "1e5 1e6 1e5 1e6"),
        ("Time (s)", "0.5 0.5 0.7 0.5"),
        ("nodes", "17 12 17 9"),
        ("ber_errors", "90 80 70 60"),
    ],
)
def test_what_was_counted_beside_the_rate_makes_no_curves(file, heading, values):
    lines = (f"{snr},0.1,{value}" for snr, value in enumerate(values.split()))
    assert list(curves(chart_from(file("\n".join([f"snr,ber,{heading}", *lines]))))) == ["ref"]


@pytest.mark.parametrize(
    ("headings", "values", "reach"),
    [
        ("ber,ber_low,ber_high", "0.15,0.14,0.16", 0.01),
        ("ber,ber_ci_low,ber_ci_high", "0.15,0.14,0.16", 0.01),
        ("BER,Lower 95% CI,Upper 95% CI", "0.15,0.14,0.16", 0.01),
        ("BER (%),lower,upper", "15,14,16", 0.01),
        ("meanBER,berLowerBound,berUpperBound", "0.15,0.14,0.16", 0.01),
        ("ber,ber_wilson_low,ber_wilson_high", "0.15,0.14,0.16", 0.01),
        ("ber,ber_ci_lower_exact,ber_ci_upper_exact", "0.15,0.14,0.16", 0.01),
        ("ber,ber_ci95_halfwidth", "0.15,0.004", 0.004),
        ("ber,CI (95%)", "0.15,0.004", 0.004),
        ("ber,ber_stderr", "0.15,0.005", 0.0098),
        ("BER,Standard error of BER", "0.15,0.005", 0.0098),
        # These are no 95% intervals of the mean.
        ("ber_mean,ber_std", "0.15,0.004", 0),
        ("ber,ber_ci99", "0.15,0.004", 0),
        ("ber,ber_min,ber_max", "0.15,0.1,0.2", 0),
        ("ber,±", "0.15,0.004", 0),
        ("ber,ber_var,ber_rel_err", "0.15,1e-5,0.03", 0),
    ],
)
def test_an_uncertainty_is_no_curve(file, headings, values, reach):
    (trace,) = chart_from(file(f"snr_db,{headings}\n0,{values}\n")).traces
    (found,) = trace.estimates
    assert trace.label == "ref"
    assert (found.value, found.low, found.high) == pytest.approx((0.15, 0.15 - reach, 0.15 + reach))


def test_each_curve_has_its_own_uncertainty(file):
    path = file("snr,ber_zf,ber_ml,ber_ml_ci,ber_zf_ci,BER ep,CI\n0,0.3,0.1,0.01,0.03,0.2,0.02\n")
    highs = {trace.label: trace.estimates[0].high for trace in chart_from(path).traces}
    assert highs == pytest.approx({"ref: zf": 0.33, "ref: ml": 0.11, "ref: ep": 0.22})


@pytest.mark.parametrize("name", ["upper bound", "max-log", "min-sum", "low SNR approximation"])
def test_a_curve_may_be_named_like_an_uncertainty(file, name):
    assert list(curves(chart_from(file(f"snr,BER,BER {name}\n0,0.1,0.2\n")))) == ["ref", f"ref: {name}"]


@pytest.mark.parametrize(
    ("headings", "x", "label"),
    [
        ("EbN0_dB,MeasuredErrors,SimulatedBER", "ebno_db", "ref: Simulated"),
        ("EbNoDB (dB),numErrs,BER", "ebno_db", "ref"),
        ("EbNoVec,Number of bits,berEst", "ebno_db", "ref: Est"),
        ("$E_b/N_0$ [dB],Total bits,Bit error rate (BER)", "ebno_db", "ref"),
        ("SNR per bit (dB),Error count,Bit error probability", "ebno_db", "ref"),
        ("Average SNR in dB,Serial number,UncodedBER", "snr_db", "ref: Uncoded"),
        ("snr_dB_values,trials,BERTheory", "snr_db", "ref: Theory"),
    ],
)
def test_ordinary_headings(file, headings, x, label):
    chart = chart_from(file(f"{headings}\n0,790,0.079\n2,370,0.037\n"))
    assert (chart.x, curves(chart)) == (x, {label: [(0, 0.079), (2, 0.037)]})


def test_units_below_the_headings_count(file):
    assert curves(chart_from(file("SNR,BER\n(linear),[%]\n10,0.5\n"), x="snr_db")) == {"ref": [(10, 0.005)]}


def test_counts_turn_few_errors_into_a_range_and_none_into_a_bound(file):
    path = file('snr,frames,frame errors,fer\n0,"1,000",100,0.1\n5,"10,000",2,2e-4\n10,"10,000",0,0\n')
    many, few, none = chart_from(path).traces[0].estimates
    assert (many.is_measured, few.is_rough, none.is_bound) == (True, True, True)
    for found, errors in ((few, 2), (none, 0)):
        exact = stats.binomtest(errors, 10_000).proportion_ci()
        assert (found.low, found.high) == pytest.approx(tuple(exact), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0.1\n5,0.01\n", "no headings, and was read as SNR in dB and BER"),
        ("snr,mine\n0,0.1\n5,0.01\n", "mine were read as BERs"),
        ("snr,ber\n0,0.1\n5,0.01\n10,0\n", "rate 0 on line 4 is not drawn"),
        ("snr,ber a,ber b\n0,0.1,\n5,0.01,\n", '"ber b" is empty'),
        ("snr,ber,theory\n0,0.1,0.2\n5,0.01,0.02\n", '"theory" is not drawn'),
        ("snr,BER,BER SD\n0,0.1,0.02\n5,0.01,0.002\n", '"BER SD" was read as the uncertainty'),
        ("snr,mine,mine_std\n0,0.1,0.02\n5,0.01,0.002\n", "so mine were read as BERs"),
    ],
)
def test_a_guess_or_a_loss_is_told(file, text, message):
    with pytest.warns(DetectorWarning, match=message):
        assert list(curves(chart_from(file(text))).values()) == [[(0, 0.1), (5, 0.01)]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no row"),
        ("snr,ber\n0,0.1\n5,12\n", "line 3, ber: 12 is not an error rate"),
        ("snr,ber\n0,0.1\n5,#DIV/0!\n", "line 3, ber: .* is not a number"),
        ("snr,ber\n0,0.1\n0,0.2\n", "line 3 gives a second rate at 0 dB"),
        ("snr,ber,ci_low,ci_high\n0,0.1,0.01,0.02\n", "does not hold the rate 0.1"),
        ("snr,ber\n0,0,1\n5,0,01\n", "decimal commas"),
        ("Es/N0,ber\n0,0.1\n", "only with one stream"),
        ("name,snr,ber\na,0,0.1\na,5,0.01\nTotal,5,0.11\n", "line 4 sums up the others"),
        (TRACE.format(code="LDPC", noise="   EP"), "against EP"),
        (TRACE.format(code="LDPC", noise="Eb/N0") + "  3.00 |  5\n", "line 14 has 2 of 8 columns"),
    ],
)
def test_a_bad_file_is_explained(file, text, message):
    with pytest.raises(InputError, match=rf"ref\.csv: .*{message}"):
        chart_from(file(text))


def test_a_run_moves_to_the_unit_of_a_curve_whose_link_is_unknown(file, simulate):
    run = simulate("zf", link={"tx": 2, "modulation": "qpsk"}, channel={"model": "rayleigh"})
    in_ebno = file("Eb/N0,ber\n0,0.1\n5,0.01\n")
    chart = chart_from(run, in_ebno)
    assert chart.x == "ebno_db"
    assert curves(chart)["ref"] == [(0, 0.1), (5, 0.01)]
    assert [x for x, _ in curves(chart)["zf"]] == pytest.approx(
        [snr - 10 * math.log10(4) for snr in (0, 6, 12)]
    )
    with pytest.raises(InputError, match="without its link that cannot be converted"):
        chart_from(run, in_ebno, x="snr_db")
    with pytest.raises(InputError, match="without its link that cannot be converted"):
        chart_from(in_ebno, file("snr,ber\n0,0.1\n", "other.csv"))
    with pytest.raises(InputError, match="has no fer, only ber"):
        chart_from(run, in_ebno, y="fer")


def test_choosing_a_detector_keeps_outside_curves_unless_one_is_named(file, simulate):
    sources = simulate("zf", "mmse"), file("snr,ber a,ber b\n0,0.2,0.1\n")
    assert list(curves(chart_from(*sources, where=["detector=zf"]))) == ["zf", "ref: a", "ref: b"]
    assert list(curves(chart_from(*sources, where=["detector=zf", "detector=ref: b"]))) == ["zf", "ref: b"]


def test_aff3cts_link_is_known_so_its_unit_is_converted(file):
    path = file(TRACE.format(code="LDPC", noise="Eb/N0"), "ref.txt")
    (trace,) = chart_from(path, x="snr_db", y="bler").traces
    assert trace.label == "AFF3CT: A code"
    assert [x for x, _ in trace.points] == pytest.approx([1 + 3.0103, 2 + 3.0103])
    assert [(found.value, found.is_measured) for found in trace.estimates] == [(0.5, True), (2e-4, False)]
    assert curves(chart_from(path, x="ebno_db", y="coded_ber")) == {trace.label: [(1, 0.1), (2, 2e-5)]}


def test_aff3cts_uncoded_frames_are_not_ours(file, simulate):
    path = file(TRACE.format(code="UNCODED", noise="Es/N0"), "ref.txt")
    charts = standard_charts(records_from([simulate("zf"), path]))
    assert curves(charts["ber"])["AFF3CT: A code"] == [(1, 0.1), (2, 2e-5)]
    assert list(curves(charts["fer"])) == ["zf"]
    assert "No frame error rate is known for AFF3CT: A code" in charts["fer"].footnote


@pytest.fixture(scope="module")
def swept(simulate, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("linksim.report.write_plots", lambda *_: [])
        patch.setattr("linksim.report.write_report", lambda *_: None)
        return simulate(
            {"type": "sphere", "label": "-ML"},
            {"type": "random", "shots": [2, 64]},
            channel={"model": "rayleigh", "csi_error_var": [0, 0.05]},
            sweep={"ebno_db": [-6, 2, 30]},
            out=tmp_path_factory.mktemp("swept"),
        )


def drawn(chart):
    return [(panel.title, panel.traces) for panel in chart.panels]


@pytest.mark.parametrize("x", [None, "csi_error_var", "shots"])
@pytest.mark.parametrize("columns", ["as written", "reversed", "without evidence"])
def test_a_results_csv_alone_gives_the_stores_plot(swept, tmp_path, x, columns):
    with (swept.directory / "results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    names = [name for name in rows[0] if name != "evidence" or columns != "without evidence"]
    with (tmp_path / "results.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, names[::-1] if columns == "reversed" else names, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    expected = chart_from(swept, x=x)
    assert {(found.is_bound, found.is_rough) for found in expected.estimates} == {
        (False, False),
        (False, True),
        (True, False),
    }
    assert drawn(chart_from(tmp_path, x=x)) == drawn(expected)


def test_a_results_csv_is_overlaid_like_a_run(swept, tmp_path):
    shutil.copy(swept.directory / "results.csv", tmp_path / "theirs.csv")
    found = curves(chart_from(swept, tmp_path / "theirs.csv", where=["csi_error_var=0"]))
    assert found["theirs: -ML"] == found[f"{swept.directory.name}: -ML"]


def test_a_results_csv_keeps_its_receivers_and_its_estimates(file):
    headings = (
        "detector,modulation,tx,rx,snr_db,ebno_db,frames,bit_errors,ber,ber_low,ber_high,evidence,adc_bits"
    )
    (record,) = records_from([file(f"{headings}\nzf,qpsk,2,2,30,24,100,0,2e-9,1e-9,3e-9,estimated,3\n")])
    assert record.receiver == {"adc_bits": "adc_bits=3"}
    assert record.estimate("ber").is_estimated
