//! Meter registers.

use crate::{assert_says, grid, lines, load, values, warnings};

const CUMULATIVE: &str = "cumulative = true";

/// Half-hourly from midnight.
fn readings(counts: &str) -> String {
    let halves = grid("2024-06-13", 30, 1);
    "time,load\n".to_owned() + &lines(counts.split(' ').zip(0..), |(count, n)| format!("{},{count}", halves.label(n)))
}

#[test]
fn a_series_is_what_the_register_gained_in_an_hour() {
    for (counts, gains) in [
        ("500 501 503 503 506", [2.0, 4.0, 0.0, 6.0]),
        // A reset, a rollover, and a register that runs backwards a little.
        ("500 501 503 1 4", [2.0, 4.0, 2.0, 6.0]),
        ("99996 99997 99999 2 5", [2.0, 4.0, 6.0, 6.0]),
        ("500 501 503 502 505", [2.0, 4.0, -2.0, 6.0]),
    ] {
        assert_eq!(values(readings(counts), CUMULATIVE, &grid("2024-06-13", 30, 4)), gains, "{counts}");
    }
    let file = readings("500 501 503 503 506");
    assert_eq!(
        values(&file, "cumulative = true\nscale = 1000\nstamped = 'end'", &grid("2024-06-13", 60, 2)),
        [3000.0; 2]
    );
    assert_says(load(&file, CUMULATIVE, &grid("2024-06-13", 30, 5)), &["to 2024-06-13T02:00:00, but"]);
}

#[test]
fn a_reading_for_an_interval_is_taken_at_its_end() {
    let file = "date,time,load\n2024-06-13,00:00-01:00,10\n2024-06-13,01:00-02:00,13\n2024-06-13,02:00-03:00,18\n";
    assert_eq!(values(file, CUMULATIVE, &grid("2024-06-13T01:00", 60, 2)), [3.0, 5.0]);
}

#[test]
fn lost_readings_are_gaps_that_keep_the_energy() {
    let halves = grid("2024-06-13", 30, 5);
    let without_row = readings("500 501 x 507 508 509").replace("2024-06-13T01:00:00,x\n", "");
    for file in [readings("500 501 unavailable 507 508 509"), readings("500 501 0 507 508 509"), without_row] {
        assert_says(load(&file, CUMULATIVE, &halves), &["gaps = \"interpolate\""]);
        for gaps in ["interpolate", "hold"] {
            assert_eq!(values(&file, &format!("{CUMULATIVE}\ngaps = '{gaps}'"), &halves), [2.0, 6.0, 6.0, 2.0, 2.0]);
        }
    }
    assert_says(
        load(readings("500 501 x 507 508 509"), "cumulative = true\ngaps = 'hold'", &halves),
        &[":4:", "not a number"],
    );
}

#[test]
fn a_new_meters_first_count_is_not_consumption() {
    let (file, halves) = (readings("52000 52001 1300 1302 1304"), grid("2024-06-13", 30, 4));
    assert_says(load(&file, CUMULATIVE, &halves), &[":4:", "jumps"]);
    assert_eq!(values(&file, "cumulative = true\ngaps = 'interpolate'", &halves), [2.0, 3.0, 4.0, 4.0]);
}

#[test]
fn a_register_that_is_read_as_power_is_warned_of() {
    let warned = |counts, settings| warnings(&readings(counts), settings, &grid("2024-06-13", 30, 1));
    let rising = "500 502 503 503 506 508 509 511 515 516";
    assert!(warned(rising, "").contains("`cumulative = true`"));
    assert!(warned("2 4 5 8 9 11 0 2 3 5 8", "").contains("`cumulative = true`"));
    assert_eq!(warned(rising, "cumulative = false") + &warned(rising, CUMULATIVE), "");
    assert_eq!(warned("0 1 3 5 8 9 11 12 14 13 11 8 5 1 0", "") + &warned("7 7 7 7 7 7 7 7 7 7", ""), "");
}

#[test]
fn a_zero_before_the_first_reading_is_not_one() {
    assert_says(load(readings("0 52000 52001 52003"), CUMULATIVE, &grid("2024-06-13", 30, 3)), &["jumps"]);
}
