//! Time-of-use tariffs. 13 March 2024 was a Wednesday.

use mmgsim_series::{TimeGrid, TimeOfUse};

use crate::{assert_says, grid};

fn prices(periods: &str, grid: &TimeGrid) -> Result<Vec<f64>, String> {
    toml::from_str::<TimeOfUse>(&format!("price = 1\nperiods = [{periods}]"))
        .unwrap()
        .values(grid)
        .map_err(|error| error.to_string())
}

#[test]
fn an_edge_inside_a_step_is_weighted_by_time() {
    let read = prices("{ price = 5, hours = '16:15-18:00, 19-20' }", &grid("2024-03-13T15:00", 60, 6));
    assert_eq!(read.unwrap(), [1.0, 4.0, 5.0, 1.0, 5.0, 1.0]);
}

#[test]
fn hours_past_midnight_belong_to_the_day_they_began() {
    let read = prices("{ price = 0, hours = '18:00-06:00', weekdays = ['fri'] }", &grid("2024-03-15", 360, 8));
    assert_eq!(read.unwrap(), [1.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0, 1.0]);
}

#[test]
fn weekdays_and_months_select_days_and_the_later_period_wins() {
    let periods = "{ price = 2, weekdays = ['Sat-Mon'] }, { price = -3, months = [4], weekdays = ['monday', 'wed'] }";
    assert_eq!(prices(periods, &grid("2024-03-25", 1440, 10)).unwrap(), [2., 1., 1., 1., 1., 2., 2., -3., 1., -3.]);
}

#[test]
fn hours_follow_the_local_clock() {
    let from = |day| TimeGrid::new(day, 60, 5, Some("Europe/Berlin")).unwrap();
    let period = "{ price = 2, hours = '02:00-04:00' }";
    assert_eq!(prices(period, &from("2024-03-31")).unwrap(), [1.0, 1.0, 2.0, 1.0, 1.0]);
    assert_eq!(prices(period, &from("2024-10-27")).unwrap(), [1.0, 1.0, 2.0, 2.0, 2.0]);
}

#[test]
fn bad_periods_are_named() {
    for (period, phrase) in [
        ("hours = '16:00'", "not a range"),
        ("hours = '16:00-25:00'", "not a range"),
        ("hours = '16-16'", "empty"),
        ("weekdays = ['mon-fry']", "\"fry\""),
        ("months = [0]", "no month 0"),
        ("months = []", "empty"),
    ] {
        assert_says(prices(&format!("{{ price = 2, {period} }}"), &grid("2024-03-13", 60, 1)), &["period 1", phrase]);
    }
    assert_says(prices("{ price = nan }", &grid("2024-03-13", 60, 1)), &["finite"]);
}
