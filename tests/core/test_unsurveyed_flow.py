"""The warning that the fastest ice has no radar, and speed as a condition of the verdict."""

from dataclasses import replace

import numpy as np
import pytest
from bedsim.core import IceFlow, Samples, Site, example_glacier, glacier_bed, pose_problem
from bedsim.core.conservation.unsurveyed import unsurveyed_flow
from bedsim.core.glacier.validation.verdict import judged
from bedsim.core.records.sea import Sea

WARNING = "The fastest ice has no radar"
OUTLET = example_glacier()
SPEED = np.hypot(OUTLET.vx, OUTLET.vy)
RADAR_SPEED = OUTLET.grid.sample(SPEED, OUTLET.radar.x, OUTLET.radar.y)
TRUNK_SPEED = SPEED.max() / 3
SLOW_RADAR = OUTLET.radar[RADAR_SPEED < TRUNK_SPEED]
SITE = Site(OUTLET.grid, OUTLET.surface, speed=SPEED)


@pytest.fixture(scope="module")
def without_trunk():
    return glacier_bed(SLOW_RADAR, SITE, holds="bed", realizations=4)


def test_the_share_is_that_of_the_speeds_beyond_the_radars(caplog):
    ice = np.array([100.0, 100.0, 120.0, 680.0, np.nan])
    assert unsurveyed_flow(ice, np.array([600.0])) == 0
    assert unsurveyed_flow(ice, np.array([np.nan])) == 0
    assert unsurveyed_flow(np.zeros(4), np.zeros(2)) == 0
    assert not caplog.text
    assert unsurveyed_flow(ice, np.array([50.0, 100.0, np.nan])) == pytest.approx(0.68)
    assert WARNING in caplog.text


def test_a_few_stray_picks_do_not_survey_a_trunk_but_one_line_does():
    ice = np.array([100.0, 900.0])
    slow = np.full(5000, 100.0)
    assert unsurveyed_flow(ice, np.append(slow, [900.0] * 3)) == pytest.approx(0.9)
    assert unsurveyed_flow(ice, np.append(slow, [900.0] * 15)) == 0


def test_a_mass_conserving_problem_warns_only_without_radar_in_the_trunk(caplog):
    flow = IceFlow(OUTLET.grid, OUTLET.surface, OUTLET.vx, OUTLET.vy, OUTLET.smb)
    pose_problem(flow, OUTLET.radar)
    assert WARNING not in caplog.text
    pose_problem(flow, SLOW_RADAR)
    assert WARNING in caplog.text


def test_the_verdict_finds_the_trunk_that_has_no_radar(without_trunk, caplog):
    surveyed = glacier_bed(OUTLET.radar, SITE, holds="bed", realizations=4).verdict
    assert WARNING not in caplog.text
    assert not surveyed.misses_the_fastest_ice
    assert without_trunk.verdict.misses_the_fastest_ice
    assert without_trunk.verdict.untested["speed"] > surveyed.untested["speed"] + 0.03


def test_the_warning_needs_no_check_on_withheld_radar(without_trunk, caplog):
    assert judged(replace(without_trunk, check=None), SITE) is None
    assert WARNING in caplog.text


def test_without_a_speed_the_verdict_says_nothing_of_it(without_trunk):
    verdict = judged(without_trunk, replace(SITE, speed=None))
    assert "speed" not in verdict.untested
    assert not verdict.misses_the_fastest_ice


def test_radar_on_floating_ice_does_not_survey_the_trunk(without_trunk):
    site = replace(SITE, sea=Sea(level=-1000.0))
    cells = np.flatnonzero(SPEED > TRUNK_SPEED)
    flotation = site.sea.flotation_thickness(OUTLET.surface.take(cells))

    def misses(thickness):
        radar = without_trunk.radar + Samples(*OUTLET.grid.centres(cells), thickness)
        return judged(replace(without_trunk, radar=radar), site).misses_the_fastest_ice

    assert misses(flotation)
    assert not misses(flotation / 2)
