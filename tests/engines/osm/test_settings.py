import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.osm.settings import OsmSettings, parse_mesh
from engines.osm.timeline import times_between
from scenarios.support.errors import InputError


@pytest.mark.parametrize(
    "text",
    ["0 60:2.5:65 160", "[0, 60, 62.5, 65, 160]", " [0 60: 2.5: 66 160] ", "0:60:60 60:2.5:65 65:95:160"],
)
def test_the_papers_ways_of_writing_a_mesh(text):
    assert parse_mesh(text).tolist() == [0, 60, 62.5, 65, 160]


def test_a_range_without_a_step_goes_by_ones():
    assert parse_mesh("0 69.5:72.5").tolist() == [0, 69.5, 70.5, 71.5, 72.5]


@given(st.integers(1, 500), st.integers(4, 300))
def test_a_decimal_step_lands_exactly_on_its_levels(hundredths, count):
    nodes = parse_mesh(f"0:{hundredths / 100}:{hundredths * count / 100}")
    assert nodes.tolist() == [hundredths * k / 100 for k in range(count + 1)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mesh": ""}, "needs at least 5"),
        ({"mesh": "0 50 abc"}, "'abc' is not a level"),
        ({"mesh": "0:10:100 nan"}, "'nan' is not a level"),
        ({"mesh": "0:10:inf"}, "is not a level"),
        ({"mesh": "0:1:2:3"}, "is not a level"),
        ({"mesh": "0:0:100"}, "does not rise"),
        ({"mesh": "200:-5:0"}, "does not rise"),
        ({"mesh": "0 60:130:2.5"}, "does not rise"),
        ({"mesh": "0:10:100 90 200"}, "90 is not above 100"),
        ({"mesh": "10:10:200"}, "Start it at 0"),
        ({"mesh": "0:1e-320:200"}, "over 20,000 levels"),
        ({"time_step": 1 / 360}, "1/360 of a year is 1"),
        ({"time_step": float("nan")}, "out of range"),
        ({"scheme": "explicit"}, "implicit or crank-nicolson"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        OsmSettings(**settings)


@pytest.mark.parametrize(
    ("time_step", "count"), [(1, 180), (12, 15), (7, 26), (5.14, 35), (0.333, 540), (366, 1)]
)
def test_steps_divide_a_period_equally(time_step, count):
    assert times_between(200, 20, time_step) == pytest.approx(np.linspace(200, 20, count + 1))


@given(st.floats(0.01, 1))
def test_steps_of_up_to_a_day_end_on_every_day(time_step):
    assert set(range(3, 1001)) <= set(times_between(1000, 3, time_step))
