import matplotlib
import pytest

from vmploc import Network, locate, plots, stand_in


@pytest.mark.parametrize("kind", ["png", "pdf", "svg"])
def test_a_figure_is_the_same_bytes_whenever_it_is_made(kind, monkeypatch):
    setup, made = stand_in.campaign().scenario(), []
    for epoch in ("0", "1000000000"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", epoch)
        figure = plots.layout(setup, "all")
        made.append(plots.render(figure, kind))
    assert made[0] == made[1]
    assert matplotlib.__version__.encode() not in made[0]
    assert figure.get_suptitle() == "simulated stand-in"
    assert matplotlib.rcParams["text.parse_math"]  # the caller's settings are left alone


def test_a_map_with_nothing_located():
    figure = plots.located([locate(Network({"A": (1, 1)}, [("x", "y", 1)]))])
    assert [text.get_text() for text in figure.legends[0].texts] == ["anchor"]
