"""One line style means one thing in all the panels of a figure."""

from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure

from analysis import plots
from analysis.plots.style import styles
from analysis.report import gallery
from analysis.report.summary import Summary

LAWS = ("multinomial", "bernoulli", "systematic")


def looks(panels):
    """Each label of a line, with its colour and dashes."""
    found = set()
    for ax in panels:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            line = handle.lines[0] if isinstance(handle, ErrorbarContainer) else handle
            if hasattr(line, "get_marker") and line.get_linestyle() != "None":
                found.add((label, (line.get_color(), repr(line._unscaled_dash_pattern))))
    return found


def assert_one_to_one(found, count):
    assert len(found) == len({label for label, _ in found}) == len({look for _, look in found}) == count


def test_a_law_keeps_its_style_whichever_others_are_drawn(synthetic):
    ds = synthetic(laws=LAWS, replicas=20)
    panels = [part.subplots() for part in Figure().subfigures(1, 3)]
    for ax, laws in zip(panels, ([0, 1], [2, 1], [2]), strict=True):
        plots.error(ds.isel(law=laws), ax)
    assert_one_to_one({each for each in looks(panels) if each[0] in LAWS}, 3)
    assert panels[2].lines[0].get_color() == dict(looks(panels))["systematic"][0]


def test_each_of_theorys_slopes_has_its_own_dashes(continuous):
    panels = Figure().subplots(1, 2)
    for ax, M in zip(panels, ("N^1/2", "8"), strict=True):
        plots.error(continuous.sel(M=[M]), ax, part="particle")
    assert_one_to_one({each for each in looks(panels) if "$N^" in each[0]}, 2)


def test_a_setting_does_not_look_like_the_signal_or_the_filter(discrete):
    panels = Figure().subplots(1, 2)
    plots.bands(discrete, panels[0])
    plots.ess(discrete.sel(N=160), panels[1])
    found = looks(panels)
    assert {"signal", "particle filter", "bernoulli"} <= dict(found).keys()
    assert_one_to_one(found, len(found))


def test_many_settings_never_share_a_style():
    panels, found = Figure().subplots(1, 6), set()
    for k, ax in enumerate(panels):
        places = [{"law": f"law {i}", "period": j} for i in range(k, k + 2 + k) for j in range(k, k + 2)]
        found |= {(style["label"], (style["color"], style["linestyle"])) for style in styles(ax, places)}
    assert_one_to_one(found, len(found))


def test_the_plots_of_a_page_share_their_styles(synthetic, monkeypatch):
    ds = synthetic(laws=LAWS, replicas=20)
    draws = [lambda ax, laws=laws: plots.error(ds.isel(law=laws), ax) for laws in ([0, 1], [1, 2])]
    panels = []
    monkeypatch.setattr(gallery, "_wanted", lambda summary: (("Error against N", "", draw) for draw in draws))
    monkeypatch.setattr(gallery, "data_url", lambda figure: panels.extend(figure.axes))
    gallery.gallery(Summary(ds))
    assert_one_to_one({each for each in looks(panels) if each[0] in LAWS}, 3)
