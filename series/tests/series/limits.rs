//! Inputs past the stated limits.

use mmgsim_series::{SeriesFile, limits, whole_file_grid};

use crate::workbooks::{SHEETS, sheet, workbook};
use crate::{assert_says, grid, load};

#[test]
fn a_huge_file_is_refused_unread() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::File::create(folder.path().join("huge.csv")).unwrap().set_len(limits::FILE_BYTES + 1).unwrap();
    let result = whole_file_grid(folder.path(), &SeriesFile { file: "huge.csv".into(), ..SeriesFile::default() }, None);
    assert_says(result.map_err(|problems| problems.to_string()), &["limit of 256 MB"]);
}

#[test]
fn too_many_columns_are_refused() {
    let file = format!("time{}\n", ",1".repeat(limits::COLUMNS));
    assert_says(load(file, "", &grid("2024-03-13", 60, 1)), &["limit of 16384 columns"]);
}

#[test]
fn a_workbook_is_held_to_its_unpacked_size() {
    for (declared, phrase) in [(u32::MAX / 2, "limit of 512 MB"), (10, "cannot read this as an xlsx")] {
        let mut bytes = workbook(&[sheet(SHEETS[0])], false);
        // The last entry of the archive's directory is the sheet; its unpacked size is 24 bytes in.
        let entry = bytes.windows(4).rposition(|window| window == b"PK\x01\x02").unwrap();
        bytes[entry + 24..entry + 28].copy_from_slice(&declared.to_le_bytes());
        assert_says(load(bytes, "", &grid("2024-03-13", 60, 1)), &[phrase]);
    }
}
