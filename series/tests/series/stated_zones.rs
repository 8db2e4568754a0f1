//! Zones that files state. Each file's load is the hour on its own clock.

use mmgsim_series::TimeGrid;

use crate::{assert_says, counting, grid, lines, load, numbered, values, warnings, zoned};

fn day(top: &str, date: &str) -> String {
    format!("{top}\n{}", lines(0..24, |hour| format!("{date} {hour:02}:00,{hour}")))
}

/// Noon in UTC.
fn noon(date: &str) -> TimeGrid {
    zoned(&format!("{date}T12:00"), 60, 1, "Africa/Abidjan")
}

#[test]
fn a_zone_is_found_wherever_the_file_states_it() {
    for (top, winter, summer) in [
        ("MTU (EET/EEST),load", 14, 15),
        ("Time (WET/WEST),load", 12, 13),
        ("Time (EET),load", 14, 15),
        ("Time (GMT/BST),load", 12, 13),
        ("Interval start AEST,load", 22, 22),
        ("datetime_beginning_ept,load", 7, 8),
        ("Time (EST),load", 7, 7),
        ("time [Europe/Athens],load", 14, 15),
        ("HourUTC,load", 12, 12),
        ("time (UTC-3),load", 9, 9),
        ("time,load\nUTC+2,kW", 14, 14),
        ("# Units: time in UTC+1, local_time in Asia/Tokyo, load in kW\ntime,load", 13, 13),
        ("All times are in Australian Eastern Standard Time\ntime,load", 22, 22),
        ("Site,Roof\nTime zone,America/Chicago\nExported,2024-08-01 10:00 JST\ntime,load", 6, 7),
        ("Zeitzone: MEZ/MESZ\ntime,load", 13, 14),
        ("Time zone,\"(UTC+01:00) Amsterdam, Berlin\"\ntime,load", 13, 14),
        ("Source,Time Zone,Local Time Zone\nNSRDB,-7,3\n\ntime,load", 5, 5),
        ("latitude,utc_offset_seconds,timezone\n52.5,7200,Europe/Berlin\n\ntime,load", 14, 14),
        ("703165,SAND POINT,AK,-9.0,55.3,-160.5,7\ntime,load", 3, 3),
    ] {
        for (date, hour) in [("2024-01-15", winter), ("2024-07-15", summer)] {
            assert_eq!(values(day(top, date), "", &noon(date)), [f64::from(hour)], "{top}, {date}");
        }
    }
    let at_foot = day("time,load", "2024-01-15") + "Times are in EET\n";
    assert_eq!(values(at_foot, "", &noon("2024-01-15")), [14.0]);
}

#[test]
fn what_only_looks_like_a_zone_is_not_one() {
    for top in [
        "Date et heure,load",
        "Period start time,load",
        "Report generated 2024-08-01 10:02:35 EST\ntime,load",
        "Load over time in the west\ntime,load",
        "Times are local (not UTC)\ntime,load",
        "# time in UTC\nlocal time,load",
        "CT ratio,200\ntime,load",
    ] {
        let berlin = zoned("2024-07-15T12:00", 60, 1, "Europe/Berlin");
        assert_eq!(values(day(top, "2024-07-15"), "", &berlin), [12.0], "{top}");
    }
}

#[test]
fn the_setting_wins_and_a_contradiction_needs_it() {
    let file = day("# times in UTC\n# times in JST\nstamp,load", "2024-01-15");
    assert_says(load(&file, "", &noon("2024-01-15")), &[":2:", "line 1", "`zone`"]);
    assert_eq!(values(&file, "zone = '+02:00'", &noon("2024-01-15")), [14.0]);
    assert_eq!(values(&file, "", &grid("2024-01-15T12:00", 60, 1)), [12.0]);

    let file = day("time (CST),load", "2024-01-15");
    assert_says(load(&file, "", &noon("2024-01-15")), &["America/Chicago or Asia/Shanghai", "`zone`"]);
    assert_eq!(values(&file, "", &zoned("2024-01-15T12:00", 60, 1, "Asia/Shanghai")), [12.0]);
}

#[test]
fn the_rows_show_whether_an_abbreviation_follows_the_clocks() {
    let utc = zoned("2024-03-31T12:00", 60, 1, "UTC");
    let standard = day("time (CET),load", "2024-03-31");
    assert_eq!(values(&standard, "", &utc), [13.0]);
    assert_eq!(values(standard.replace("2024-03-31 02:00,2\n", ""), "", &utc), [14.0]);

    let summer = day("time (EST),load", "2024-07-15");
    let new_york = zoned("2024-07-15T12:00", 60, 1, "America/New_York");
    assert_eq!(values(&summer, "", &new_york), [11.0]);
    assert!(warnings(&summer, "", &new_york).contains("`zone = \"America/New_York\"`"));
}

#[test]
fn a_column_of_zones_tells_the_repeated_hour_apart() {
    let file = "time,Time Zone,load\n2024-11-03 01:00,EST,3\n2024-11-03 00:00,EDT,1\n\
        2024-11-03 01:00,EDT,2\n2024-11-03 02:00,EST,4\n";
    assert_eq!(values(file, "", &zoned("2024-11-03T04:00", 60, 4, "UTC")), counting(4));
}

#[test]
fn start_is_on_the_files_own_clock() {
    let (moved, rome) = ("start = 2023-01-15\nstep_minutes = 60", zoned("2023-01-15T12:00", 60, 1, "Europe/Rome"));
    assert_eq!(values(day("time(UTC),load", "2018-01-15"), moved, &rome), [11.0]);
    assert_eq!(values(day("# time in EET\ntime,load", "2018-01-15"), moved, &rome), [13.0]);
    assert_eq!(values(day("time,load", "2018-01-15").replace(":00,", ":00Z,"), moved, &rome), [11.0]);
    assert_eq!(values(day("time,load", "2018-07-15").replace(":00,", ":00+02:00,"), moved, &rome), [12.0]);
}

#[test]
fn a_skipped_hour_may_have_rows_with_labels_or_zeros() {
    for skipped in ["", "0"] {
        let row = |hour: u32| match hour {
            2 => format!("'1001,{hour},2022-03-13 02:00,{skipped}"),
            _ => format!("'1001,{hour},2022-03-13 {hour:02}:00,{}", if hour < 2 { hour + 1 } else { hour }),
        };
        let file = "meter,row,time,load\n".to_owned() + &lines(0..24, row);
        // With a zero, the row's number would count as a value too.
        let file = if skipped.is_empty() { file } else { file.replace("'1001,2,", "'1001,0,") };
        assert_eq!(values(&file, "", &zoned("2022-03-13", 60, 23, "America/Chicago")), counting(23));
    }
}

#[test]
fn no_fixed_offset_is_offered_for_a_file_that_repeats_an_hour() {
    let file = numbered("time", ["2024-03-31 02:00", "2024-10-27 02:00", "2024-10-27 02:00"]);
    let message = load(file, "", &zoned("2024-03-31", 60, 1, "Europe/Berlin")).unwrap_err();
    assert!(message.contains("delete this row") && !message.contains("+01:00"), "{message}");
}

#[test]
fn a_file_that_does_not_repeat_the_autumn_hour_is_offered_its_zone_first() {
    let (file, hours) = (day("time,load", "2024-10-27"), zoned("2024-10-27T01:00", 60, 4, "Europe/Berlin"));
    assert_says(load(&file, "", &hours), &["clocks go back", "`zone = \"+01:00\"`"]);
    assert_eq!(values(&file, "zone = '+01:00'", &hours), [0.0, 1.0, 2.0, 3.0]);
}
