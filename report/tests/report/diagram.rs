//! The automatic layout.

use std::collections::BTreeSet;

use mmgsim_results::{Control, Layout};

use crate::support::{Fake, Report, layout, numbers};

/// Each bus's column and row.
fn places(layout: Layout) -> Vec<(usize, usize)> {
    let diagram = &Report::of([Fake { layout, ..Fake::new(Control::Central, 1, 1, 0) }]).data["diagram"];
    numbers(&diagram["columns"]).iter().zip(numbers(&diagram["rows"])).map(|(x, y)| (*x as usize, y as usize)).collect()
}

#[test]
fn the_longest_path_is_straight_and_laterals_share_a_row_where_they_fit() {
    let feeder = layout(8, [(0, 1), (1, 6), (1, 2), (2, 3), (3, 4), (4, 5), (7, 4)]);
    assert_eq!(places(feeder), [(0, 0), (1, 0), (2, 0), (3, 0), (4, 0), (5, 0), (2, 1), (5, 1)]);
    assert_eq!(places(layout(1, [])), [(0, 0)]);
}

#[test]
fn no_line_of_a_large_tree_passes_through_another_bus() {
    let parent = |bus: usize| if bus.is_multiple_of(4) { bus * 7919 % 1009 % bus } else { bus - 1 };
    let places = places(layout(1200, (1..1200).map(|bus| (parent(bus), bus))));
    let taken: BTreeSet<_> = places.iter().copied().collect();
    assert_eq!(taken.len(), 1200);
    for bus in 1..1200 {
        let ((column, top), (next_column, row)) = (places[parent(bus)], places[bus]);
        assert_eq!(next_column, column + 1);
        assert!((top + 1..=row).all(|row| !taken.contains(&(column, row))), "bus {bus}");
    }
}

#[test]
fn loops_second_sources_and_islands_all_get_places_of_their_own() {
    let mut feeder = layout(7, [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (5, 6)]);
    feeder.buses[4].source = true;
    let places = places(feeder);
    assert_eq!(places.iter().map(|place| place.0).collect::<Vec<_>>(), [0, 1, 1, 1, 0, 0, 1]);
    assert_eq!(places.iter().collect::<BTreeSet<_>>().len(), 7);
}

#[test]
fn distances_are_in_km_only_if_most_lines_have_a_length() {
    let distances = |lengths_km: [Option<f64>; 5]| {
        let mut layout = layout(6, [(0, 1), (2, 1), (1, 3), (3, 4), (4, 5)]);
        layout.branches.iter_mut().zip(lengths_km).for_each(|(branch, km)| branch.length_km = km);
        Report::of([Fake { layout, ..Fake::new(Control::Central, 1, 1, 0) }]).data["diagram"]["distances_km"].take()
    };
    assert_eq!(
        numbers(&distances([Some(1.5), Some(0.25), Some(2.0), None, Some(1.0)])),
        [0.0, 1.5, 1.75, 3.5, 3.5, 4.5]
    );
    assert!(distances([Some(1.5), None, Some(2.0), None, Some(1.0)]).is_null());
}
