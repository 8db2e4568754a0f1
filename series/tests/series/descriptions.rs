//! What is told of a file.

use mmgsim_series::{FileDescription, FileZone, Range, SeriesFile, describe};

fn described(content: &str) -> FileDescription {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.csv"), content).unwrap();
    describe(folder.path(), &SeriesFile { file: "a.csv".into(), ..SeriesFile::default() }).unwrap()
}

#[test]
fn a_file_is_described_on_its_own_clock() {
    let file = described(
        "Title\ntime (UTC+1),load,note\n2024-03-13 00:00,1,a\n2024-03-13 00:15,,a\n2024-03-13 00:30,2,a\n\
         2024-03-13 01:30,6,a\n",
    );
    let block = &file.blocks[0];
    assert_eq!(block.zone, FileZone::File { name: "+01:00".into(), line: Some(2) });
    assert_eq!((block.header_line, block.rows, block.interval_seconds, block.gaps), (Some(2), 4, 900, 1));
    assert_eq!(block.span, ["2024-03-13T00:00:00+01:00", "2024-03-13T01:45:00+01:00"]);
    assert_eq!(block.longest_gap.clone().unwrap(), ["2024-03-13T00:45:00+01:00", "2024-03-13T01:30:00+01:00"]);
    assert_eq!((block.columns[0].range, block.columns[0].empty), (Some(Range { min: 1.0, mean: 3.0, max: 6.0 }), 1));
    assert_eq!((block.columns[1].range, file.warnings.len()), (None, 0));
}

#[test]
fn a_unit_in_a_heading_gives_the_factor_to_kw_or_a_price_per_kwh() {
    for (heading, factor) in [
        ("Usage (kWh)", Some(4.0)),
        ("Last [MWh]", Some(4000.0)),
        ("energy in kilowatt-hours", Some(4.0)),
        ("P (W)", Some(0.001)),
        ("LBMP ($/MWHr)", Some(0.001)),
        ("price_eur_mwh", Some(0.001)),
        ("EUR/kWh", None),
        ("load_kw", None),
        ("GHI (W/m^2)", None),
    ] {
        let file = described(&format!("time,{heading}\n2024-03-13 00:00,2\n2024-03-13 00:15,1\n"));
        assert_eq!(file.blocks[0].columns[0].foreign_unit.map(|unit| unit.factor), factor, "{heading}");
    }
}
