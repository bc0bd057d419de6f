"""The figure of a fit is held to the predictions that it is drawn from."""

import numpy as np
import pytest

import fwsim
from fwsim.models.figure_parts import text_width, wrapped
from fwsim.models.predictions import Prediction
from fwsim.report.figures import canvas
from fwsim.report.figures.captions import caption_of
from fwsim.report.figures.journal import axis_names, draw_panels
from fwsim.report.figures.panels import panels_of
from fwsim.report.labels import Labels
from fwsim.report.style import figure_style
from tests.report import lines
from tests.report.pages import squeezed, text_of_svg

MODEL = f"{lines.__name__}:Lines"
LONG = "Number of larvae offered at the start of the trial (per 2 L tank), as counted by two observers"
YEARS = np.arange(2000.0, 2004)


def drawn(*predictions):
    panels = panels_of(predictions)
    names = Labels().for_axes(*zip(*map(axis_names, panels), strict=True))
    with figure_style():
        return draw_panels(panels, names), caption_of(panels)


def curves_and_points(axes):
    points = [line for line in axes.lines if line.get_linestyle() == "None"]
    return [line for line in axes.lines if line not in points], points


def keys(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_twelve_levels_each_have_their_own_curve_band_points_and_marker():
    levels = [f"level {each}" for each in range(12)]
    figure = fwsim.analyse(MODEL, lines.table(levels)).figure()
    [axes] = figure.axes
    curves, points = curves_and_points(axes)
    for slope, (curve, band, own) in enumerate(zip(curves, axes.collections, points, strict=True), 1):
        np.testing.assert_allclose(curve.get_ydata(), slope * curve.get_xdata(), atol=1e-9)
        np.testing.assert_allclose(own.get_xdata(), [1, 2, 4], atol=0.35)
        np.testing.assert_allclose(own.get_ydata(), [slope, 2 * slope, 4 * slope])
        edges = band.get_paths()[0].vertices[:, 1]
        assert (edges.min(), edges.max()) == pytest.approx((-1, 4 * slope + 2))
        assert (own.get_color(), own.get_marker()) == (curve.get_color(), curve.get_marker())
    assert len({each.get_marker() for each in curves}) == len({each.get_color() for each in curves}) == 12
    assert len({each.get_xdata()[0] for each in points}) == 12  # so none hides another
    assert keys(figure) == levels


def test_further_levels_get_another_panel_and_are_never_merged():
    levels = [f"level {each}" for each in range(13)]
    figure = fwsim.analyse(MODEL, lines.table(levels)).figure()
    assert [keys(part) for part in figure.subfigs] == [levels[:7], levels[7:]]
    assert [len(curves_and_points(axes)[1]) for axes in figure.axes] == [7, 6]


def test_long_names_wrap_and_stay_on_the_figure(tmp_path):
    levels = [f"{LONG} {each}" for each in "ab"] + ["狼" * 40]
    figure = fwsim.analyse(MODEL, lines.table(levels, LONG, LONG.replace(" ", "_"))).figure()
    figure.savefig(tmp_path / "own.svg")  # Matplotlib's own way of saving keeps the text too
    assert squeezed(LONG) in text_of_svg((tmp_path / "own.svg").read_bytes())
    figure.draw_without_rendering()
    [axes] = figure.axes
    boxes = [each.get_window_extent() for each in (axes.xaxis.label, axes.yaxis.label, figure.legends[0], axes)]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert axes.get_position().height * figure.get_figheight() > 1.5


@pytest.mark.parametrize("text", [LONG, LONG.replace(" ", "_"), "x" * 100, "狼" * 50])
def test_wrapping_loses_no_letter(text):
    assert text_width(wrapped(text, 24)) <= 24
    assert squeezed(wrapped(text, 24)) == squeezed(text)


def test_projections_run_on_from_the_last_state_and_a_wild_band_is_cut():
    later = {"time": [2004.0, 2005.0]}
    figure, caption = drawn(
        Prediction("state", "moose", "typeI", {"time": YEARS}, [5, 6, 7, 8], 4, 9),
        Prediction("fitted", "moose", "typeI", {"time": YEARS}, 0, observed=[5, np.nan, 7, 9]),
        Prediction("residual", "moose", "typeI", {"time": YEARS}, 1),
        Prediction("projection", "moose", "typeI", later | {"scenario": "unchanged"}, [8, 9], 1, [20, np.inf]),
        Prediction("projection", "moose", "typeI", later | {"scenario": "wolves=0"}, [10, 12], 1, 1e9),
    )
    [axes] = figure.axes
    (state, unchanged, changed, _), [points] = curves_and_points(axes)
    assert list(state.get_ydata()) == [5, 6, 7, 8]
    assert points.get_xydata().tolist() == [[2000, 5], [2002, 7], [2003, 9]]
    assert changed.get_xydata().tolist() == [[2003, 8], [2004, 10], [2005, 12]]
    assert len({each.get_color() for each in (state, unchanged, changed)}) == 3
    assert keys(figure) == ["fit", "unchanged", "wolves=0"]
    assert 20 < axes.get_ylim()[1] < 30
    assert "beyond the axes" in caption


def test_exact_counts_are_set_against_the_fit_and_no_line_crosses_a_long_gap():
    at, counts = {"time": [1.0, 2, 3, 4, 20, 21]}, [5, 6, 7, 8, 9, 10]
    figure, caption = drawn(
        Prediction("state", "moose", "a", at, counts, counts, counts),
        Prediction("fitted", "moose", "a", at, 7, observed=counts),
        Prediction("projection", "moose", "a", {"time": [22.0], "scenario": "unchanged"}, 3),
    )
    (fit, projection, _), _ = curves_and_points(figure.axes[0])
    np.testing.assert_array_equal(fit.get_ydata(), [7, 7, 7, 7, np.nan, 7, 7])
    assert projection.get_xydata().tolist() == [[21, 10], [22, 3]]
    assert "what the fit expects" in caption


def test_many_lines_under_two_headings_get_a_panel_for_each_of_the_last():
    at = [{"depth": [0, 1], "source": source, "sex": sex} for sex in "fm" for source in "abcdefg"]
    figure, _ = drawn(*(Prediction("curve", "share", "a", each, 0.1) for each in at))
    assert [axes.get_title("left") for axes in figure.axes] == ["(a) sex = f", "(b) sex = m"]
    assert keys(figure) == list("abcdefg")


def test_each_site_has_a_panel_and_each_data_model_its_own_best():
    at = {"time": np.tile(YEARS, 2), "site": np.repeat(["north", "south"], 4)}
    figure, caption = drawn(
        *(
            Prediction("fitted", "hares", candidate, at | {"data_model": data}, level, observed=np.arange(8))
            for data, candidate, level in (("counts", "typeI", 1), ("counts", "typeII", 2), ("diet", "typeII", 3))
        )
    )
    assert [axes.get_title("left") for axes in figure.axes] == ["(a) north", "(b) south"]
    curves, [points] = curves_and_points(figure.axes[1])
    assert [curve.get_ydata()[0] for curve in curves] == [1, 3]
    assert list(points.get_ydata()) == [4, 5, 6, 7]
    assert "95%" not in caption  # there are no limits


def test_points_at_other_values_than_the_curves_are_not_given_to_one():
    curves = {"prey": [1, 2, 1, 2], "temp": [10.0, 10.0, 20.0, 20.0]}
    figure, caption = drawn(
        Prediction("curve", "kills", "a", curves, [1, 2, 3, 4]),
        Prediction("fitted", "kills", "a", {"prey": [1, 1], "temp": [20, 14]}, 0, observed=[3, 2]),
    )
    (_, warm), (own, other) = curves_and_points(figure.axes[0])
    assert keys(figure) == ["10", "20"]
    assert own.get_color() == warm.get_color() != other.get_color()
    assert "other values" in caption


def test_names_run_down_the_side_and_dates_along_the_bottom():
    days = np.datetime64("2020-01-01") + np.arange(0, 400, 100)
    figure, _ = drawn(
        Prediction("state", "share", "", {"source": ["$a$", "b"]}, [0.2, 0.8], [0.1, 0.7], [0.3, 9]),
        Prediction("state", "otters", "", {"time": days}, [1, 2, 3, 4]),
    )
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[0.2, 0], [0.8, 1]]
    assert figure.axes[0].get_xlim()[1] > 9
    text = text_of_svg(figure.render("svg"))
    assert "$a$" in text
    assert "2020" in text


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("Moose", ["Moose", "wolves"]),
        (["wolves = Wolves (n = 5)"], ["moose", "Wolves (n = 5)"]),
        (["Kills (n = 5)", "moose=Moose"], ["Moose", "Kills (n = 5)"]),
        ({"wolves": ""}, ["moose", ""]),
    ],
)
def test_labels_go_by_name_and_then_in_order(given, expected):
    assert list(Labels(y=given).for_axes(["time"], ["moose", "wolves", "moose"])[1].values()) == expected


@pytest.mark.parametrize("given", [{"mose": "Moose"}, ["a", "b"], ["moose=a", "moose=b"]])
def test_a_label_with_no_axis_of_its_own_is_refused(given):
    with pytest.raises(fwsim.InputError, match="moose"):
        Labels(y=given).for_axes(["time"], ["moose"])


def test_a_model_with_no_predictions_gives_its_own_plot_with_the_users_labels():
    figure = fwsim.analyse(f"{lines.__name__}:OnlyPlot", lines.table(["a"])).figure(x_label="$5 or $6")
    [axes] = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$5 or $6", "own y")
    text = text_of_svg(figure.render("svg"))
    assert "$5or$6" in text
    assert squeezed(lines.MATHEMATICS) in text  # which the plug-in did nothing to protect


def test_panels_can_be_chosen_by_their_variable():
    result = fwsim.analyse(MODEL, lines.table(["a"]))
    assert result.figure(panels="eaten").axes[0].get_ylabel() == "eaten"
    with pytest.raises(fwsim.InputError, match="Did you mean 'eaten'"):
        result.figure(panels=["eatn"])


def test_letters_that_no_font_has_are_told_of_once(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(canvas, "_family_with", lambda letter: None)
    fwsim.analyse(MODEL, lines.table(["狼", "鹿\x01"])).figure(tmp_path / "figure.pdf")
    assert caplog.text.count("No font on this computer has 狼 鹿") == 1
