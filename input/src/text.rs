//! The one place where bytes become text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::Problem;

/// Reads a whole file of at most `limit_bytes`.
pub fn read_bytes(path: &Path, limit_bytes: u64) -> Result<Vec<u8>, Problem> {
    let unreadable = |error: std::io::Error| {
        Problem::new(path, format!("cannot read this file: {error}"))
            .help("check the path; a path in a study is relative to the study file")
    };
    let too_large = || {
        Problem::new(path, format!("this file is larger than the limit of {} MB", limit_bytes >> 20))
            .help("check that it is the file you meant, or cut it down")
    };
    // Opening a pipe or a device could block for ever.
    let metadata = std::fs::metadata(path).map_err(unreadable)?;
    if !metadata.is_file() {
        return Err(Problem::new(path, "this is not an ordinary file").help("give the path of a file"));
    }
    if metadata.len() > limit_bytes {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    File::open(path).and_then(|file| file.take(limit_bytes + 1).read_to_end(&mut bytes)).map_err(unreadable)?;
    if bytes.len() as u64 > limit_bytes { Err(too_large()) } else { Ok(bytes) }
}

/// Decodes UTF-8, UTF-16 or a code page. A byte-order mark wins over `declared`, an encoding's name, and
/// Windows-1252 is the last resort. The text has no byte-order mark, and every line is ended by `\n`.
pub fn decode(path: &Path, bytes: &[u8], declared: Option<&str>) -> Result<String, Problem> {
    let unknown = |label| {
        Problem::new(path, format!("unknown encoding \"{label}\""))
            .help("use a name such as \"utf-8\", \"windows-1250\" or \"shift_jis\"")
    };
    let declared =
        declared.map(|label| Encoding::for_label(label.as_bytes()).ok_or_else(|| unknown(label))).transpose()?;
    let known = Encoding::for_bom(bytes)
        .map(|(encoding, _)| encoding)
        .or(declared)
        .or_else(|| unmarked_utf16(bytes))
        .or_else(|| std::str::from_utf8(bytes).is_ok().then_some(UTF_8));
    let (text, encoding, damaged) = known.unwrap_or(WINDOWS_1252).decode(bytes);
    if let Some(offset) = text.find(|letter| letter == '\0' || (damaged && letter == char::REPLACEMENT_CHARACTER)) {
        return Err(Problem::new(path, format!("this is not valid {} text", encoding.name()))
            .at_line(text[..offset].matches('\n').count() + 1)
            .help("save the file as UTF-8 text"));
    }
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.into_owned() })
}

/// Reads and decodes a text file of at most `limit_bytes`.
pub fn read_text(path: &Path, limit_bytes: u64) -> Result<String, Problem> {
    decode(path, &read_bytes(path, limit_bytes)?, None)
}

/// Mostly-Latin UTF-16 has a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let sample = &bytes[..bytes.len().min(400)];
    let mostly_zero =
        |first| sample.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count() * 4 > sample.len();
    match (mostly_zero(0), mostly_zero(1)) {
        (false, true) => Some(UTF_16LE),
        (true, false) => Some(UTF_16BE),
        _ => None,
    }
}
