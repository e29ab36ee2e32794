"""A bus's name in the place of its number, in events, outages and a profile's columns."""

import pytest

from scenarios import InputError, load_case, with_values
from scenarios.plant import Outages, event_text, fold_events, numbered, parse_event
from studies.experiment import RunOptions, prepare
from tests.scenarios.profiles.profile_files import noted, read, refusal, table, times

VILLAGE = load_case("village")  # its buses 1 to 6 have 30, 170, 110, 0, 60 and 30 kW
NAMES = ["Power house", "village", "bus1", "PV field", "5_1", "far-end"]
NAMED = with_values(VILLAGE, {f"network.bus.{i}.name": name for i, name in enumerate(NAMES, 1)})


@pytest.mark.parametrize(
    ("named", "plain"),
    [
        ("load bus=VILLAGE kw=5", "load bus=2 kw=5"),
        ('load bus="power house" kw=5', "load bus=1 kw=5"),
        ("load bus=power house kw=5", "load bus=1 kw=5"),
        ("load bus=5_1 percent=5", "load bus=5 percent=5"),
        ("load bus=far-end kw=5", "load bus=6 kw=5"),
        ("load bus=02 kw=5", "load bus=2 kw=5"),
        ("trip line=bus1-village", "trip line=3-2"),
        ("trip line=5_1-6", "trip line=5-6"),
        ("trip line=village-pv field circuit=1", "trip line=2-4 circuit=1"),
    ],
)
def test_an_event_takes_a_name_for_the_number(named, plain):
    event, meant = parse_event(f"1 {named}"), parse_event(f"1 {plain}")
    assert numbered(NAMED, event) == meant
    assert fold_events(NAMED, [event]) == fold_events(VILLAGE, [meant])
    assert parse_event(event_text(event)) == event


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("load bus=vilage kw=5", "no bus named 'vilage'; did you mean village"),
        ("trip line=5-far-end", "whose name has a hyphen"),
        ("trip line=bus1-5_1", "no line between buses 3 and 5"),
    ],
)
def test_a_bad_name_in_an_event_is_refused(text, cause):
    with pytest.raises(InputError, match=f"^event '1 {text[:9]}.*{cause}"):
        fold_events(NAMED, [parse_event(f"1 {text}")])


def test_an_outage_is_in_numbers_so_that_a_plant_without_names_suffers_it_too():
    listed = ["trip line=village-bus1", "trip line=2-3", "load bus=village percent=+20"]
    outages = Outages.of(with_values(NAMED, {"security.outages": listed})).each
    assert [event_text(each.event) for each in outages] == ["0 trip line=2-3", "0 load bus=2 percent=+20"]


@pytest.mark.parametrize(("case", "plant"), [(NAMED, VILLAGE), (VILLAGE, NAMED)])
def test_a_name_that_the_case_or_the_plant_lacks_is_refused_before_the_run(case, plant):
    with pytest.raises(InputError, match="no bus named 'village'"):
        prepare(case, RunOptions(hours=1, events=("1 load bus=village kw=5",)), plant=plant)


def steady(header, *values):
    return table(f"time,{header}", times(4), *([value] * 4 for value in values))


def loads(profile):
    run = profile.timeline(1)
    return run.load[0].tolist(), run.load_forecast[0].tolist()


def test_headers_take_names_and_a_name_comes_before_a_number(tmp_path):
    header = (
        "load [kW],load forecast [kW],load_Bus1 [kW],Power house load (kW),load power house forecast (kW)"
    )
    actual, forecast = loads(read(tmp_path, steady(header, 200, 240, 88, 27, 21), NAMED))
    assert actual == pytest.approx([0.9, 0.5, 0.8, 0.5, 0.5, 0.5])
    assert forecast == pytest.approx([0.7, 0.6, 0.8, 0.6, 0.6, 0.6])


def test_a_lone_column_stays_the_total_unless_a_flag_names_its_bus(tmp_path):
    text = steady("Village load [kW],Village load forecast [kW]", 136, 170)
    total = read(tmp_path, text, NAMED)
    assert loads(total) == ([pytest.approx(0.34)], [pytest.approx(0.425)])
    assert noted(total, "unless you give --column load_2=HEADER")
    own = read(tmp_path, text, NAMED, columns={"load_village": "Village load [kW]"})
    assert [each[1] for each in loads(own)] == pytest.approx([0.8, 1])
    assert not noted(own, "the only column")


def test_every_flag_takes_a_name(tmp_path):
    text = steady("a,b", 15, 6).replace(",15,", ",,", 1)
    columns = {"load_far-end": "a", "wind_speed_far_end": "b"}
    profile = read(tmp_path, text, NAMED, columns=columns, units="load_far-end=kw", gaps="Load_Far-End=zero")
    assert profile.timeline(4).load[:, 5].tolist() == [0, 0.5, 0.5, 0.5]
    assert [str(track.feed.role) for track in profile.tracks] == ["load_6", "wind_speed_6"]
    assert "or its name in the case" in refusal(tmp_path, text, case=None, columns=columns)
