//! xlsx files, put together from their XML. Day 45364 is 13 March 2024.

use std::io::{Cursor, Write};

use crate::{assert_says, grid, load, values};

/// A sheet's XML from rows of cells parted by `|`. `@` begins a date or a time, and `'` a number kept as text.
pub fn sheet(rows: &[impl AsRef<str>]) -> String {
    let row = |(text, number): (&str, usize)| {
        let cells = text.split('|').zip('A'..).map(|(cell, letter)| match cell.strip_prefix('@') {
            _ if cell.is_empty() => String::new(),
            Some(days) => format!(r#"<c r="{letter}{number}" s="1"><v>{days}</v></c>"#),
            None if cell.parse::<f64>().is_ok() => format!(r#"<c r="{letter}{number}"><v>{cell}</v></c>"#),
            None => format!(r#"<c r="{letter}{number}" t="inlineStr"><is><t>{}</t></is></c>"#, cell.replace('\'', "")),
        });
        format!(r#"<row r="{number}">{}</row>"#, cells.collect::<String>())
    };
    rows.iter().map(AsRef::as_ref).zip(1..).map(row).collect()
}

/// A workbook whose sheets are named S1, S2 and so on.
pub fn workbook(sheets: &[impl AsRef<[u8]>], from_1904: bool) -> Vec<u8> {
    workbook_with(sheets, &format!(r#"<workbookPr date1904="{}"/>"#, u8::from(from_1904)))
}

fn workbook_with(sheets: &[impl AsRef<[u8]>], properties: &str) -> Vec<u8> {
    const RELATION: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let each = |entry: &dyn Fn(usize) -> String| (1..=sheets.len()).map(entry).collect::<String>();
    let names = each(&|n| format!(r#"<sheet name="S{n}" sheetId="{n}" r:id="r{n}"/>"#));
    let links =
        each(&|n| format!(r#"<Relationship Id="r{n}" Type="{RELATION}/worksheet" Target="worksheets/{n}.xml"/>"#));
    let root = format!(r#"<Relationship Id="r" Type="{RELATION}/officeDocument" Target="xl/workbook.xml"/>"#);
    let styles = r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#;

    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, content: &[u8]| {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(content).unwrap();
    };
    add("_rels/.rels", format!("<Relationships>{root}</Relationships>").as_bytes());
    add("xl/workbook.xml", format!("<workbook>{properties}<sheets>{names}</sheets></workbook>").as_bytes());
    add("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>").as_bytes());
    add("xl/styles.xml", styles.as_bytes());
    for (rows, n) in sheets.iter().zip(1..) {
        add(
            &format!("xl/worksheets/{n}.xml"),
            &[b"<worksheet><sheetData>", rows.as_ref(), b"</sheetData></worksheet>"].concat(),
        );
    }
    archive.finish().unwrap().into_inner()
}

pub const SHEETS: [&[&str]; 4] = [
    &["time|load", "@45364|1.234", "@45364.041666666|2"],
    &["", "|Site 4", "", "|Date|Time|Load", "|||kW", "|@45364|@0|1.234", "|@45364|@0.0416666666666667|2"],
    &["time|load", "13.03.2024 00:00|'1,2340", "13.03.2024 01:00|'2"],
    &["time|load", "45364|1.234", "45364.04167|2"],
];

#[test]
fn dates_and_numbers_are_read_however_they_are_stored() {
    let hours = grid("2024-03-13", 60, 2);
    for rows in SHEETS {
        assert_eq!(values(workbook(&[sheet(rows)], false), "", &hours), [1.234, 2.0], "{rows:?}");
    }
    assert_eq!(values(workbook(&[sheet(&["time|load", "@43902|7"])], true), "", &grid("2024-03-13", 60, 1)), [7.0]);
}

#[test]
fn the_sheet_is_found_or_asked_for() {
    let hours = grid("2024-03-13", 60, 2);
    let (notes, data) = (sheet(&["Read me", "Version|3"]), sheet(SHEETS[0]));
    assert_eq!(values(workbook(&[&notes, &data], false), "", &hours), [1.234, 2.0]);
    let two = workbook(&[data.clone(), data.replace("1.234", "9")], false);
    assert_says(load(&two, "", &hours), &["`sheet`", "\"S1\", \"S2\""]);
    assert_says(load(&two, "sheet = 'S3'", &hours), &["no sheet \"S3\""]);
    assert_eq!(values(&two, "sheet = 's2'", &hours), [9.0, 2.0]);
}

#[test]
fn faults_give_the_sheets_row() {
    let hours = grid("2024-03-13", 60, 2);
    let rows = sheet(&["Title", "", "time|load", "@45364|1", "@45364.0416666667"]);
    assert_says(load(workbook(&[&rows], false), "", &hours), &[":5:", "no value"]);
    let error = rows.replace(r#"<c r="B4"><v>1</v>"#, r#"<c r="B4" t="e"><v>#DIV/0!</v>"#);
    assert_says(load(workbook(&[error], false), "", &hours), &[":4:", "#DIV/0!"]);
    assert_says(load(&workbook(&[&rows], false)[..300], "", &hours), &["cannot read this as an xlsx"]);
    assert_says(load(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "", &hours), &[".xls,"]);
}

#[test]
fn a_stray_cell_in_the_far_corner_costs_nothing() {
    let rows = sheet(SHEETS[0]) + r#"<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>"#;
    assert_eq!(values(workbook(&[rows], false), "", &grid("2024-03-13", 60, 2)), [1.234, 2.0]);
}

#[test]
fn unformatted_dates_count_from_the_workbooks_own_epoch() {
    assert_eq!(values(workbook(&[sheet(&["time|load", "43902|7"])], true), "", &grid("2024-03-13", 60, 1)), [7.0]);
}

#[test]
fn times_may_run_on_past_24_hours() {
    let hours = grid("2024-03-13T18:00", 360, 3);
    for next_day in ["@45364", "@45365"] {
        let rows = [
            "date|time|load".into(),
            "@45364|@0.75|1".into(),
            format!("{next_day}|@1|2"),
            format!("{next_day}|@1.25|3"),
        ];
        assert_eq!(values(workbook(&[sheet(&rows)], false), "", &hours), [1.0, 2.0, 3.0], "{next_day}");
    }
}

#[test]
fn a_formula_with_no_result_is_not_a_gap() {
    let hours = grid("2024-03-13", 1440, 3);
    let rows = sheet(&["time|load", "@45364|1", "@45365|2", "@45366|3"]);
    let with = |cell: &str, content: &str| workbook(&[rows.replace(&format!("<v>{cell}</v>"), content)], false);
    assert_eq!(values(with("2", "<f>B2+1</f><v>2</v>"), "", &hours), [1.0, 2.0, 3.0]);
    assert_says(load(with("2", "<f>B2+1</f><v/>"), "gaps = 'interpolate'", &hours), &[":3:", "formula"]);
    assert_says(load(with("45366", "<f>A3+1</f>"), "", &hours), &[":4:", "formula"]);

    let zero = rows.replace("<v>2</v>", "<f>B2+1</f><v>0</v>");
    assert_eq!(values(workbook(&[&zero], false), "", &hours), [1.0, 0.0, 3.0]);
    assert_says(load(workbook_with(&[&zero], r#"<calcPr fullCalcOnLoad="1"/>"#), "", &hours), &[":3:", "formula"]);
}
