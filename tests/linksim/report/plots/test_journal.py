"""Figures for a paper: sizes, fonts, styles, formulas and pgfplots."""

import io
import pickle
import re

import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.text import Text

from detectors.base.errors import DetectorWarning, InputError
from linksim.api import Results
from linksim.report import figure, write_custom, write_plot
from linksim.report.plots.options import figure_options


@pytest.fixture(scope="module")
def results(simulate):
    data = simulate("mmse", "sphere", sweep={"snr_db": [0, 6, 12, 40]})
    return Results(data.stored, None)


def words_in(drawn):
    drawn.draw_without_rendering()
    return [text for text in drawn.findobj(Text) if text.get_text() and text.get_visible()]


def test_an_ieee_figure_has_a_columns_width_one_font_and_no_title(results):
    drawn = results.plot(style="ieee")
    words = words_in(drawn)
    assert {(text.get_fontsize(), text.get_fontname()) for text in words} == {(8, "STIXGeneral")}
    assert not any("A test" in text.get_text() for text in words)
    assert drawn.caption.startswith("4 tx × 4 rx, BPSK, gaussian channel. Bars: 95% intervals. Points with")
    assert all(drawn.bbox.contains(*corner) for corner in drawn.get_tightbbox().corners() * drawn.dpi)

    drawn.savefig(buffer := io.BytesIO(), format="pdf")
    assert re.search(rb"/MediaBox \[ 0 0 252 ", buffer.getvalue())
    assert b"/FontFile2" in buffer.getvalue()
    assert b"/Type3" not in buffer.getvalue()


def test_a_journal_figure_leaves_out_points_of_few_errors_and_says_so(results, tmp_path):
    def drawn_at(drawn):
        return {x for line in drawn.axes[0].lines for x in line.get_xdata()}

    note = "Points with fewer than 10 independent errors are left out."
    plain, asked = results.plot(style="ieee"), results.plot(style="ieee", few_errors=True)
    assert (max(drawn_at(plain)), note in plain.caption) == (12, True)
    assert (max(drawn_at(asked)), note in asked.caption) == (40, False)
    assert note in " ".join(results.plot(few_errors=False).get_supxlabel().split())
    plain.savefig(tmp_path / "figure.tex")
    source = (tmp_path / "figure.tex").read_text(encoding="utf-8")
    assert (note in source, ", bound]" in source) == (True, False)
    assert drawn_at(results.plot(style="ieee", where={"snr_db": 40})) == {40}, "an empty figure helps nobody"


def test_a_curve_that_is_left_out_whole_is_named(simulate):
    results = simulate(
        "random", "sphere", sweep={"snr_db": [40, 50]}, link={"tx": 14}, stop={"max_frames": 50}
    )
    drawn = figure([results], style="ieee", labels={"sphere": "ML"})
    assert drawn.caption.endswith("That is every point of “ML”.")
    assert [text.get_text() for text in drawn.subfigs[0].legends[0].get_texts()] == ["random"]


@pytest.mark.parametrize(("title", "shown"), [(None, "A test"), (False, ""), ("Mine", "Mine")])
def test_the_title_can_be_changed_or_left_out(results, title, shown):
    assert results.plot(title=title).get_suptitle() == shown


def test_a_users_style_is_followed_and_leaves_the_process_as_it_was(results, tmp_path):
    path = tmp_path / "mine.mplstyle"
    path.write_text("font.size: 13\nfigure.figsize: 5, 4\naxes.prop_cycle: cycler('color', ['r', 'b'])\n")
    before = dict(matplotlib.rcParams.copy())
    drawn = results.plot(style=["ieee", path, {"lines.linewidth": 3}])
    (axes,) = drawn.axes
    curves = [line for line in axes.lines if line.get_label() in ("mmse", "sphere")]
    assert [(to_hex(line.get_color()), line.get_linewidth()) for line in curves] == [
        ("#ff0000", 3),
        ("#0000ff", 3),
    ]
    assert (axes.xaxis.label.get_fontsize(), axes.xaxis.label.get_fontname()) == (13, "STIXGeneral")
    assert tuple(drawn.get_size_inches()) == (5, 4)
    assert dict(matplotlib.rcParams.copy()) == before


@pytest.mark.parametrize("maths", [False, True])
def test_a_label_is_a_formula_only_when_asked(results, maths):
    drawn = results.plot(labels={"mmse": r"$\alpha$"}, maths=maths)
    drawn.savefig(buffer := io.BytesIO(), format="svg")
    assert (r">$\alpha$<" in buffer.getvalue().decode()) != maths


def test_limits_are_kept(results):
    (axes,) = results.plot(x_limits=(2, 14), y_limits=[1e-6, 1]).axes
    assert (axes.get_xlim(), axes.get_ylim()) == ((2, 14), (1e-6, 1))
    assert {1e-6, 1e-3, 1} <= set(axes.get_yticks().round(12))


def test_the_figure_can_be_changed_pickled_and_handed_to_pyplot(results, monkeypatch):
    drawn = pickle.loads(pickle.dumps(results.plot()))
    drawn.axes[0].text(5, 0.01, "my remark")
    drawn.savefig(buffer := io.BytesIO(), format="svg")
    assert b">my remark<" in buffer.getvalue()

    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    drawn.show()
    pyplot.close(drawn)
    assert shown == [drawn]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"style": {"font.sise": 9}}, "cannot be used"),
        ({"style": [3]}, "cannot be used"),
        ({"size": (3, 2, 1)}, "not a width"),
        ({"y_limits": (0, 1)}, "logarithmic"),
        ({"x_limits": (5, 1)}, "lower one first"),
        ({"x_limits": 5}, "not two numbers"),
        ({"overlay": [[0.1, 0.01]]}, "cannot plot a list"),
    ],
)
def test_a_bad_option_is_explained(results, options, message):
    with pytest.raises(InputError, match=message):
        results.plot(**options)


@pytest.mark.needs("latex")
def test_a_style_whose_latex_fails_gives_the_reason(results):
    style = {"text.usetex": True, "text.latex.preamble": r"\usepackage{not-a-package}"}
    with pytest.raises(InputError, match=r"text\.usetex, and LaTeX failed \(.* Error: "):
        results.plot(style=style).savefig(io.BytesIO())


def test_write_plot_takes_a_file_or_a_folder_and_returns_the_paths(results, tmp_path):
    assert write_plot([results], tmp_path / "a.svg") == [tmp_path / "a.svg"]
    written = write_plot([results], tmp_path / "new", "snr_db", "fer", ["tx=4"])
    assert written == [tmp_path / "new" / f"fer-vs-snr_db-tx-4.{kind}" for kind in ("png", "svg")]


@pytest.mark.needs("latex")
def test_pgfplots_compiles_by_itself_whatever_the_labels(oddly_labelled, pdflatex, tmp_path):
    signs = '[*] 50% #1 a&b {x} ~^_ \\end "q" `é° µs ≤ γ² |<>'
    with pytest.warns(DetectorWarning, match="pdflatex lacks some letters"):
        figure([oddly_labelled], x_label=signs).savefig(tmp_path / "figure.tex")
    log = pdflatex(tmp_path / "figure.tex")
    assert "figure.pdf (1 page" in log
    assert not re.search(r"\d+pk>", log), "a bitmap font"


@pytest.mark.needs("latex")
def test_pgfplots_fits_a_papers_column(results, simulate, pdflatex, tmp_path):
    formula = r"$\mathbb{E}\,\lVert\hat{x}\rVert$"
    options = figure_options("ieee", maths=True, labels={"mmse": formula})
    write_custom([results], str(tmp_path / "one.tex"), None, None, [], options)
    channel = {"model": "rayleigh", "csi_error_var": [0, 0.01, 0.1]}
    swept = simulate("zf", channel=channel, sweep={"snr_db": [0, 6]})
    figure([swept], "csi_error_var", style="ieee").savefig(tmp_path / "two.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{amsmath,amssymb,pgfplots}\textwidth=21pc\parindent=0pt"
        r"\begin{document}\input{one}\par\newpage\input{two}\par\newpage The text goes on.\end{document}"
    )
    log = pdflatex(tmp_path / "paper.tex")
    assert "paper.pdf (3 pages" in log
    assert "Overfull" not in log
    assert formula in (tmp_path / "one.tex").read_text(encoding="utf-8")
