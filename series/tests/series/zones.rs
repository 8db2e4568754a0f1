//! Offsets, zones, and days of 23 and 25 hours.

use mmgsim_series::TimeGrid;

use crate::{assert_says, counting, grid, load, numbered, read_set, values};

fn berlin(start: &str, step_minutes: u32, steps: usize) -> TimeGrid {
    TimeGrid::new(start, step_minutes, steps, Some("Europe/Berlin")).unwrap()
}

/// The hours on a German clock on the days when it changed in 2016.
fn short_and_long_day() -> [(&'static str, Vec<u32>); 2] {
    [("2016-03-27", (0..2).chain(3..24).collect()), ("2016-10-30", (0..3).chain(2..24).collect())]
}

/// Quarter-hours on the local clock with no offset, as in SimBench's profiles.
#[test]
fn local_clock_times_load_with_or_without_a_zone() {
    for (day, hours) in short_and_long_day() {
        let date: Vec<&str> = day.rsplit('-').collect();
        let times = hours
            .iter()
            .flat_map(|hour| [0, 15, 30, 45].map(|minute| format!("{} {hour:02}:{minute:02}", date.join("."))));
        let file = numbered("time", times).replace(',', ";");
        let steps = hours.len() * 4;
        assert_eq!(values(&file, "", &berlin(day, 15, steps)), counting(steps as u32));
        assert_eq!(values(&file, "", &grid(day, 15, steps)), counting(steps as u32));
        let noon = load(&file, "", &grid(&format!("{day}T12:00"), 15, 1)).unwrap();
        assert_eq!((noon.history.len(), noon.values[0]), (steps - 48, (steps - 47) as f64));

        let mut lines: Vec<&str> = file.lines().collect();
        lines[1..].reverse();
        assert_eq!(values(lines.join("\n"), "", &berlin(day, 15, steps)), counting(steps as u32));
    }
}

#[test]
fn end_stamps_may_use_either_clock_at_the_change() {
    for (day, hours) in [
        ("2016-03-27", &[1, 2, 4, 5][..]),
        ("2016-03-27", &[1, 3, 4, 5]),
        ("2016-10-30", &[1, 2, 2, 3, 4]),
        ("2016-10-30", &[1, 2, 3, 3, 4]),
    ] {
        let file = numbered("time", hours.iter().map(|hour| format!("{day} {hour}:00")));
        assert_eq!(
            values(file, "stamped = 'end'", &berlin(day, 60, hours.len())),
            counting(hours.len() as u32),
            "{hours:?}"
        );
    }
}

#[test]
fn numbered_periods_run_through_the_change() {
    for (day, hours) in short_and_long_day() {
        let file = numbered("date,hour", (1..=hours.len()).map(|period| format!("{day},{period}")));
        assert_eq!(values(file, "", &berlin(day, 60, hours.len())), counting(hours.len() as u32));
    }
}

#[test]
fn a_market_export_may_list_the_skipped_hour_empty() {
    let file = "MTU (CET/CEST),load\n27.03.2016 01:00 - 27.03.2016 02:00,1\n27.03.2016 02:00 - 27.03.2016 03:00,\n\
        27.03.2016 03:00 - 27.03.2016 04:00,2\n";
    assert_eq!(values(file, "", &berlin("2016-03-27T01:00", 60, 2)), counting(2));
}

#[test]
fn times_in_another_zone_are_converted() {
    let noon = berlin("2024-07-01T12:00", 60, 1);
    let hours = |header, suffix| numbered(header, (1..24).map(|hour| format!("2024-07-01 {hour:02}:00:00{suffix}")));
    assert_eq!(values(hours("time", "Z"), "", &noon), [10.0]);
    assert_eq!(values(hours("time (UTC)", ""), "", &noon), [10.0]);
    assert_eq!(values(hours("time", ""), "zone = '+01:00'", &noon), [11.0]);
    assert_eq!(values(hours("time", ""), "zone = 'America/New_York'", &noon), [6.0]);
    assert_eq!(values(hours("time", "-04:00"), "", &grid("2024-07-01T12:00:00Z", 60, 1)), [8.0]);
}

#[test]
fn a_file_on_standard_time_says_so_in_a_zoned_study() {
    let file = numbered("time", (0..24).map(|hour| format!("2016-03-27 {hour}:00")));
    assert_says(load(&file, "", &berlin("2016-03-27", 60, 23)), &[":4:", "zone = \"+01:00\""]);
    assert_eq!(values(&file, "", &grid("2016-03-27", 60, 24)), counting(24));
}

#[test]
fn an_hour_missing_on_another_night_is_a_gap() {
    let file = numbered("time", (0..2).chain(3..24).map(|hour| format!("2016-03-20 {hour}:00")));
    assert_says(load(file, "", &grid("2016-03-20", 60, 23)), &["gap"]);
}

#[test]
fn files_on_different_clocks_need_the_studys_zone() {
    let files = [(&b"time,a\n2024-03-13T00:00Z,1\n"[..], ""), (b"time,b\n2024-03-13T00:00+01:00,1\n", "")];
    assert_says(read_set(&files, &grid("2024-03-13", 60, 1)).map(drop), &["`zone` under [time]"]);
}

#[test]
fn an_abbreviation_that_ends_a_timestamp_is_its_offset() {
    let noon_utc = TimeGrid::new("2024-06-01T12:00", 60, 1, Some("UTC")).unwrap();
    let local_hours = [
        ("Z UTC GMT WET", 12),
        ("WEST BST CET MEZ", 13),
        ("CEST MESZ EET", 14),
        ("EEST", 15),
        ("AEST", 22),
        ("AEDT", 23),
        ("EDT", 8),
        ("EST CDT", 7),
        ("MDT", 6),
        ("MST PDT", 5),
        ("PST", 4),
    ];
    let day_in = |name: &str| numbered("time", (0..24).map(|hour| format!("2024-06-01 {hour:02}:00 {name}")));
    for (names, hour) in local_hours {
        for name in names.split(' ') {
            assert_eq!(values(day_in(name), "", &noon_utc), [f64::from(hour + 1)], "{name}");
        }
    }
    // CST is the name of two zones, and ET does not say whether summer time is in force.
    for name in ["CST", "ET"] {
        assert!(load(day_in(name), "", &noon_utc).is_err(), "{name}");
    }
}
