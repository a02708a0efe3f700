import dataclasses
import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxproj as jp
from jaxproj.assessment.grid import Grid
from jaxproj.assessment.levers import Levers
from jaxproj.assessment.pools import mean_of, pool_of
from jaxproj.methods.grid.job import GridJob
from jaxproj.model.members import plain


@pytest.fixture(scope="module")
def bluefin():
    return jp.read(jp.example_path("bluefin"))


def mean_catch(assessment, years):
    return assessment.catch_by_fleet.loc[years[0] : years[1]].mean()


def base_catches(assessment, f_years):
    grid = Grid(jp.Assessments(members=(assessment,)), f_years=f_years)
    control = grid.control(Levers(grid.fleets, dict.fromkeys(grid.fleets, 1.0), None, None), None)
    return [plain(control.base_catch[fleet])[0] for fleet in grid.fleets]


def test_a_base_catch_is_the_reports_own_in_the_years_of_recent_f(bluefin):
    assert len(bluefin.base.fleets) > 1
    assert_allclose(base_catches(bluefin, None), mean_catch(bluefin, bluefin.recent_f_years))
    earlier = tuple(year - 4 for year in bluefin.recent_f_years)
    assert_allclose(base_catches(bluefin, earlier), mean_catch(bluefin, earlier))


def test_f_years_that_reach_into_the_forecast_give_no_base_catch(bluefin):
    first = bluefin.base.first_year
    with pytest.raises(jp.InputError, match="has no recent catch for"):
        base_catches(bluefin, (first - 1, first))


def test_a_strategy_holds_a_fleet_at_a_share_of_the_reports_recent_catch(bluefin):
    recent = mean_catch(bluefin, bluefin.recent_f_years)
    fleet = recent.idxmax()
    result = jp.grid.strategy(bluefin, catch={fleet: 0.5}, years=2, limits={"sb_sb0": 0.2})
    assert_allclose(result.by_fleet.set_index("fleet").loc[fleet, "mean_catch"], 0.5 * recent[fleet], rtol=1e-6)


def with_fewer_deviations(assessment):
    years = assessment.series("recruits").index[3:]
    return dataclasses.replace(assessment, name="short", deviation_years=tuple(years))


def test_members_with_histories_of_different_lengths_resample_and_average_their_own(bluefin):
    short = with_fewer_deviations(bluefin)
    source = jp.Assessments(members=(bluefin, short))
    pool = pool_of(source, lambda member: member.recruits)
    model = jp.recruitment.Resample(pool.values, weights=pool.weights)
    for member, values, weights in zip(source.members, plain(model.recruits), plain(model.weights), strict=True):
        assert_array_equal(np.asarray(values)[np.asarray(weights) == 1], member.recruits)
        assert np.sum(weights) == len(member.recruits)
    means = plain(mean_of(source, lambda member: member.recruits))
    assert_allclose(means, [bluefin.recruits.mean(), bluefin.recruits[3:].mean()])


def test_histories_of_one_length_need_no_weights(bluefin):
    twins = jp.Assessments(members=(bluefin, dataclasses.replace(bluefin, name="twin")))
    for source, expected in ((bluefin, bluefin.recruits), (twins, [bluefin.recruits] * 2)):
        pool = pool_of(source, lambda member: member.recruits)
        assert_array_equal(plain(pool.values), expected)
        assert pool.weights is None


def test_members_with_histories_of_different_lengths_resample_their_own_deviations(bluefin):
    source = jp.Assessments(members=(bluefin, with_fewer_deviations(bluefin)))
    call = inspect.signature(jp.grid.status).bind(source, years=2, recruitment="resampled")
    call.apply_defaults()
    model = GridJob.of_arguments("status", call.arguments).recruitment.model
    for member, residuals, weights in zip(source.members, plain(model.residuals), plain(model.weights), strict=True):
        pairs = member.pairs().loc[: member.base.first_year - 1]
        expected = np.log(pairs["recruits"] / np.asarray(member.curve(pairs["ssb"].to_numpy())))
        assert_allclose(np.asarray(residuals)[np.asarray(weights) > 0], expected, atol=1e-12)
    assert model.centred
