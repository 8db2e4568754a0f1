//! The one place where bytes become text.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, WINDOWS_1252};

use crate::Problem;
use crate::encoding::{Codec, detect_unicode};

/// The file that `name` means in a study in `folder`. A study written on Windows opens anywhere.
pub fn named_file(folder: &Path, name: &str) -> PathBuf {
    let as_written = folder.join(name);
    if as_written.exists() { as_written } else { folder.join(name.replace('\\', "/")) }
}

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
        Problem::new(path, format!("unknown encoding \"{label}\"")).help(
            "give a name such as \"utf-8\", \"latin-1\", \"windows-1250\", \"cp850\" or \"shift_jis\" for `encoding`",
        )
    };
    let declared = declared.map(|label| Codec::named(label).ok_or_else(|| unknown(label))).transpose()?;
    let help = match declared {
        Some(_) => "check `encoding`, or save the file as UTF-8 text",
        None => "save the file as UTF-8 text",
    };
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| Codec::Web(encoding));
    let codec = marked.or(declared).unwrap_or_else(|| Codec::Web(detect_unicode(bytes).unwrap_or(WINDOWS_1252)));
    let (text, damaged) = codec.decode(bytes);
    if let Some(offset) = text.find(|letter| letter == '\0' || (damaged && letter == char::REPLACEMENT_CHARACTER)) {
        return Err(Problem::new(path, format!("this is not valid {} text", codec.name()))
            .at_line(text[..offset].matches('\n').count() + 1)
            .help(help));
    }
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.into_owned() })
}

/// Reads and decodes a text file of at most `limit_bytes`.
pub fn read_text(path: &Path, limit_bytes: u64) -> Result<String, Problem> {
    decode(path, &read_bytes(path, limit_bytes)?, None)
}
