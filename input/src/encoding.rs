//! Looks up encodings by their usual names, and recognises Unicode text from its bytes.

use std::borrow::Cow;

use encoding_rs::{BIG5, EUC_KR, Encoding, GBK, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use oem_cp::code_table::DECODING_TABLE_CP_MAP;
use oem_cp::code_table_type::TableType;

/// What comes before a code page's number, as in cp850 or ibm437.
const NUMBER_PREFIXES: [&str; 7] = ["cp", "ibm", "windows", "ms", "dos", "oem", ""];
/// Names from Python and Windows that the web's standard lacks, without their punctuation.
const OTHER_NAMES: [(&str, &str); 10] = [
    ("utf8sig", "utf-8"),
    ("utf8bom", "utf-8"),
    ("utf16", "utf-16le"),
    ("utf16le", "utf-16le"),
    ("utf16be", "utf-16be"),
    ("ansi", "windows-1252"),
    ("latin9", "iso-8859-15"),
    ("macroman", "macintosh"),
    ("shiftjis", "shift_jis"),
    ("uhc", "euc-kr"),
];

#[derive(Clone, Copy)]
pub(crate) enum Codec {
    /// One of the WHATWG's Encoding Standard.
    Web(&'static Encoding),
    /// A code page of DOS, by its number.
    Dos(u16, &'static TableType),
}

impl Codec {
    /// Finds the encoding with this name, ignoring letter case, hyphens and underscores.
    pub fn named(label: &str) -> Option<Self> {
        let bare = label.to_ascii_lowercase().replace(['-', '_', ' '], "");
        let other = OTHER_NAMES.iter().find(|(name, _)| *name == bare).map_or(bare.as_str(), |(_, standard)| standard);
        let spellings = [label, &label.replace(['_', ' '], "-"), other];
        if let Some(encoding) = spellings.iter().find_map(|name| Encoding::for_label_no_replacement(name.as_bytes())) {
            return Some(Self::Web(encoding));
        }
        let number = NUMBER_PREFIXES.iter().find_map(|prefix| bare.strip_prefix(prefix)?.parse().ok())?;
        let dos = || DECODING_TABLE_CP_MAP.get(&number).map(|table| Self::Dos(number, table));
        codepage::to_encoding_no_replacement(number).map(Self::Web).or_else(dos)
    }

    pub fn name(self) -> String {
        match self {
            Self::Web(encoding) => encoding.name().into(),
            Self::Dos(number, _) => format!("cp{number}"),
        }
    }

    /// The text, and whether any bytes had to be replaced.
    pub fn decode(self, bytes: &[u8]) -> (Cow<'_, str>, bool) {
        match self {
            Self::Web(encoding) => encoding.decode_with_bom_removal(bytes),
            Self::Dos(_, table) => {
                let text = table.decode_string_lossy(bytes);
                let damaged = text.contains(char::REPLACEMENT_CHARACTER);
                (text.into(), damaged)
            }
        }
    }
}

/// The name of the Unicode encoding that the bytes are in, if they are in one.
pub fn unicode_encoding(bytes: &[u8]) -> Option<&'static str> {
    detect_unicode(bytes).map(Encoding::name)
}

pub(crate) fn detect_unicode(bytes: &[u8]) -> Option<&'static Encoding> {
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    marked.or_else(|| unmarked_utf16(bytes)).or_else(|| std::str::from_utf8(bytes).is_ok().then_some(UTF_8))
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

/// Whether text looks like Japanese, Chinese or Korean that was decoded as Windows-1252.
pub fn is_misread_double_byte(text: &str) -> bool {
    let (bytes, _, is_beyond_1252) = WINDOWS_1252.encode(text);
    // Western text seldom has two such bytes in a row. A second byte can also be that of a backslash.
    let has_pair = bytes.windows(2).any(|pair| !pair[0].is_ascii() && (!pair[1].is_ascii() || pair[1] == b'\\'));
    let is_symbol = |letter: char| !letter.is_ascii() && !('À'..='ÿ').contains(&letter);
    // These bytes could also be curly quotes typed in place of straight ones, but only if the line has no straight
    // ones.
    let is_curly_quoted = text.contains(['“', '„', '‘', '«']) && text.contains('=') && !text.contains(['"', '\'']);
    let decodes = |encoding: &&'static Encoding| !encoding.decode_without_bom_handling(&bytes).1;
    !is_beyond_1252
        && has_pair
        && text.contains(is_symbol)
        && !is_curly_quoted
        && [SHIFT_JIS, GBK, BIG5, EUC_KR].iter().any(decodes)
}
