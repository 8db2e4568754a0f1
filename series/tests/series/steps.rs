//! From rows to steps, with answers worked out by hand.

use mmgsim_series::{Clock, SeriesFile, TimeGrid, whole_file_grid};

use crate::{column, counting, grid, load, numbered, read_set, values};

pub fn on_the_day(times: &[&str]) -> String {
    numbered("time", times.iter().map(|time| format!("2024-03-13 {time}")))
}

#[test]
fn rows_hold_and_are_averaged_by_time() {
    let file = on_the_day(&["00:00", "00:20", "00:40"]);
    assert_eq!(values(&file, "", &grid("2024-03-13", 10, 6)), [1.0, 1.0, 2.0, 2.0, 3.0, 3.0]);
    assert_eq!(values(&file, "", &grid("2024-03-13", 60, 1)), [2.0]);
    assert_eq!(values(&file, "", &grid("2024-03-13T00:15", 20, 2)), [1.75, 2.75]);
    assert_eq!(values(&file, "stamped = 'end'", &grid("2024-03-12T23:40", 20, 3)), counting(3));
}

#[test]
fn irregular_rows_hold_until_the_next() {
    let file = on_the_day(&["00:00", "07:00", "16:00", "20:00"]);
    assert_eq!(values(file, "", &grid("2024-03-13", 480, 3)), [1.125, 2.0, 3.5]);
    let blocks = on_the_day(&["00:00 - 06:00", "06:00 - 12:00", "12:00 - 24:00"]);
    assert_eq!(values(blocks, "", &grid("2024-03-13", 360, 4)), [1.0, 2.0, 3.0, 3.0]);
    let months = numbered("time", ["2024-01", "2024-02", "2024-03"]);
    assert_eq!(
        values(months, "", &grid("2024-01-01", 1440, 91)),
        [vec![1.0; 31], vec![2.0; 29], vec![3.0; 31]].concat()
    );
}

#[test]
fn a_change_of_resolution_is_not_a_gap() {
    let (hours, quarters) = (grid("2025-09-30", 60, 24), grid("2025-10-01", 15, 96));
    let file = numbered("time", (0..24).map(|step| hours.label(step)).chain((0..96).map(|step| quarters.label(step))));
    let read = values(file, "", &grid("2025-09-30", 60, 48));
    assert_eq!((&read[..24], read[24], read[47]), (&counting(24)[..], 26.5, 118.5));
}

#[test]
fn history_is_the_clean_whole_steps_before_the_start() {
    let file = on_the_day(&["00:30", "01:00", "01:30", "02:00", "02:30", "03:00", "03:30"]);
    let history = |file: &str| load(file, "", &grid("2024-03-13T03:00", 60, 1)).unwrap().history;
    assert_eq!(history(&file), [2.5, 4.5]);
    assert_eq!(history(&file.replace(",3\n", ",oops\n")), [4.5]);
    let days = grid("2020-01-01", 1440, 1000);
    let long = numbered("time", (0..1000).map(|step| days.label(step)));
    assert_eq!(load(long, "", &grid(&days.label(999), 1440, 1)).unwrap().history, counting(999)[599..]);
}

#[test]
fn files_have_their_own_resolution_and_scale() {
    let loads = on_the_day(&["00:00", "00:30"]);
    let prices = b"time,price,fee,note\n2024-03-13,250,3,text\n2024-03-14,,,\n";
    let set = read_set(
        &[(loads.as_bytes(), "scale = 1000"), (prices, "scale = { Price = 0.001 }")],
        &grid("2024-03-13", 60, 1),
    );
    let set = set.unwrap();
    assert_eq!(["load", "price", "fee"].map(|name| column(&set, name).unwrap().values[0]), [1500.0, 0.25, 3.0]);
}

#[test]
fn a_grid_labels_its_steps_and_survives_json() {
    let leap = grid("2024-02-28T23:30:00", 45, 2);
    assert_eq!([leap.label(-1), leap.label(1)], ["2024-02-28T22:45:00", "2024-02-29T00:15:00"]);
    assert_eq!(leap.clock(1), Clock { year: 2024, month: 2, day: 29, days_in_month: 29, weekday: 3, hour: 0.25 });
    assert_eq!(grid("2024-03-01T00:00:00-03:30", 60, 1).label(1), "2024-03-01T01:00:00-03:30");
    let zoned = TimeGrid::new("2024-10-27", 60, 25, Some("Europe/Berlin")).unwrap();
    assert_eq!([zoned.label(2), zoned.label(3)], ["2024-10-27T02:00:00+02:00", "2024-10-27T02:00:00+01:00"]);
    assert_eq!(serde_json::from_str::<TimeGrid>(&serde_json::to_string(&zoned).unwrap()).unwrap(), zoned);
}

#[test]
fn a_whole_file_is_covered_by_whole_steps() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.csv"), on_the_day(&["00:30", "01:00", "01:30", "02:00"])).unwrap();
    let covering = |step| {
        whole_file_grid(folder.path(), &SeriesFile { file: "a.csv".into(), ..SeriesFile::default() }, step).unwrap()
    };
    assert_eq!(covering(None), grid("2024-03-13T00:30", 30, 4));
    assert_eq!(covering(Some(60)), grid("2024-03-13T01:00", 60, 1));
}
