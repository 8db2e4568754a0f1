//! Several series in one column.

use crate::{assert_says, counting, grid, lines, load, values, values_of};

fn nodes() -> String {
    let hour = |hour: u32| {
        format!("13/06/2024 {hour:02}:00,NORTH,901,7,{}\n13/06/2024 {hour:02}:00,SOUTH,902,7,{}", 10 + hour, 50 + hour)
    };
    "time,node,node id,system,load\n".to_owned() + &lines(0..6, hour)
}

#[test]
fn stacked_series_are_named_and_selected() {
    let hours = grid("2024-06-13T01:00", 60, 2);
    assert_says(
        load(nodes(), "", &hours),
        &[":3:", "\"node\" has \"NORTH\", \"SOUTH\"", "`where = { node = \"NORTH\" }`"],
    );
    for selection in ["node = 'SOUTH'", "Node = 'south'", "node_id = 902", "node = 'SOUTH', system = '7'"] {
        assert_eq!(values(nodes(), &format!("where = {{ {selection} }}"), &hours), [51.0, 52.0]);
    }
    assert_eq!(values_of("system", &nodes(), "", &hours), [7.0, 7.0]);
    assert_says(load(nodes(), "where = { node = 'SOUHT' }", &hours), &["did you mean \"SOUTH\""]);
    assert_says(load(nodes(), "where = { area = 'A' }", &hours), &["no column \"area\"", "\"node\""]);
    assert_says(load(nodes(), "where = { node = [] }", &hours), &["lists no value"]);
}

#[test]
fn start_does_not_hide_a_stack() {
    let (moved, hours) = ("start = 2030-01-01\nstep_minutes = 60", grid("2030-01-01", 60, 2));
    assert_says(load(nodes(), moved, &hours), &["stacks several series"]);
    assert_eq!(values(nodes(), &format!("{moved}\nwhere = {{ node = 'SOUTH' }}"), &hours), [50.0, 51.0]);
}

#[test]
fn sensors_with_times_of_their_own_are_never_blended() {
    let row = |label: &str, seconds: u32| {
        format!("{label},{},2024-06-13 {:02}:{:02}:{:02}", seconds % 7, seconds / 3600, seconds / 60 % 60, seconds % 60)
    };
    let beside = |labels: [&str; 2], later: u32| {
        lines(0..18, |n| row(labels[0], n * 600) + "\n" + &row(labels[1], n * 600 + later))
    };
    let on_change = |label, factor: u32| lines(0..40, |n| row(label, n * 250 + n * n * factor % 211));
    for (heading, rows) in [
        ("what", beside(["house", "roof"], 247)),
        ("what", beside(["house", "roof"], 300)),
        ("meter", beside(["1001", "1002"], 247)),
        ("what", on_change("house", 13) + &on_change("roof", 29)),
        ("entity_id", on_change("sensor.house", 13) + &row("sensor.roof", 4000)),
    ] {
        let result = load(format!("{heading},load,time\n{rows}"), "", &grid("2024-06-13T01:00", 60, 1));
        assert_says(result, &["stacks several series", heading, "`where = "]);
    }
}

#[test]
fn labels_that_take_turns_are_one_series() {
    let hours = grid("2024-06-13", 60, 72);
    let row = |n: i64| {
        let (band, wind) =
            (if (7..20).contains(&(n % 24)) { "peak" } else { "off" }, ["N", "S", "E"][(n * n % 7 % 3) as usize]);
        format!("{},{band},P{},{wind},{},{}", hours.label(n), n % 24, if n < 30 { "old" } else { "new" }, n + 1)
    };
    let file = "time,tariff name,period name,wind,meter,load\n".to_owned() + &lines(0..72, row);
    assert_eq!(values(file, "", &hours), counting(72));

    let halves = "time,half,load\n".to_owned()
        + &lines(0..8, |n| format!("2024-06-13 0{}:{}0,{},{}", n / 2, n % 2 * 3, ["a", "b"][n % 2], n + 1));
    assert_says(load(&halves, "", &grid("2024-06-13", 30, 8)), &["`step_minutes`"]);
    assert_eq!(values(&halves, "step_minutes = 30", &grid("2024-06-13", 30, 8)), counting(8));
}

#[test]
fn a_series_may_go_by_several_labels_under_merged_dates() {
    let hour = |hour: u32| {
        let (date, band) = (if hour == 0 { "2024-06-13" } else { "" }, if hour < 2 { "night" } else { "day" });
        format!("{date},0{hour}:00,export {band},0\n,0{hour}:00,import {band},{}", hour + 1)
    };
    let file = "date,time,register,load\n".to_owned() + &lines(0..4, hour);
    let selection = "where = { register = ['import night', 'import day'] }";
    assert_eq!(values(file, selection, &grid("2024-06-13", 60, 4)), counting(4));
}

#[test]
fn many_nodes_at_midnight_do_not_hide_the_time_of_day() {
    let rows = lines(0..24 * 6, |n| format!("2024-06-13 {:02}:00,{},N{},{}", n / 6, n / 6 + 1, n % 6, n / 6 + 1));
    let file = "time,hour,node,load\n".to_owned() + &rows;
    assert_eq!(values(file, "where = { node = 'N2' }", &grid("2024-06-13", 60, 24)), counting(24));
}

#[test]
fn one_revised_row_names_the_label_that_differs() {
    let file = "time,quality,load\n".to_owned() + &lines(0..9, |hour| format!("2024-06-13 0{hour}:00,actual,1"));
    let file = file + "2024-06-13 03:00,estimate,2\n";
    assert_eq!(values(&file, "", &grid("2024-06-13", 60, 2)), [1.0, 1.0]);
    assert_says(load(&file, "", &grid("2024-06-13", 60, 5)), &["also on line 5", "`where = { quality = \"actual\" }`"]);
}
