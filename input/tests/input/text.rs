//! Encodings. The bytes are what Python's codecs of the same names give.

use std::path::Path;

use mmgsim_input::{Document, decode};

#[test]
fn encodings_go_by_their_usual_names() {
    let cases: [(&[&str], &[u8], &str); 7] = [
        (&["latin-1", "Latin_1", "ISO 8859-1", "cp1252", "ansi"], b"W\xe4rme", "Wärme"),
        (&["cp850", "IBM850", "850", "cp437"], b"W\x84rme", "Wärme"),
        (&["cp852"], b"\x9d\xa2d\xab", "Łódź"),
        (&["cp932", "Shift-JIS", "shift_jis", "sjis"], b"\x93\x64\x97\xcd", "電力"),
        (&["cp936", "gbk"], b"\xb5\xe7\xc1\xa6", "电力"),
        (&["utf-8-sig", "utf_8_sig", "utf8"], b"\xef\xbb\xbfW\xc3\xa4rme", "Wärme"),
        (&["utf-16-le", "utf_16"], b"W\0\xe4\0", "Wä"),
    ];
    for (names, bytes, text) in cases {
        for name in names {
            assert_eq!(decode(Path::new("a"), bytes, Some(name)).unwrap(), text, "{name}");
        }
    }
    let refusal = |name| decode(Path::new("a"), b"W\xe4rme", Some(name)).unwrap_err().to_string();
    assert!(refusal("cp9999").contains("unknown encoding"));
    assert!(refusal("utf-8").contains("`encoding`"));
}

#[test]
fn toml_in_shift_jis_is_told_to_be_utf8() {
    let refusal = |bytes: &[u8]| {
        let text = decode(Path::new("a"), bytes, None).unwrap();
        Document::parse(Path::new("a"), &text).unwrap_err().to_string()
    };
    // 電力表 and 表 both end in the byte of a backslash.
    for bytes in [&b"name = \"\x93\x64\x97\xcd\x95\x5c\"\n"[..], b"name = \"\x95\x5c\"\n"] {
        let message = refusal(bytes);
        assert!(message.contains("Shift-JIS") && message.contains("UTF-8") && !message.contains("curly"), "{message}");
    }
    assert!(refusal(b"name = \x93\xc4rger\x94\n").contains("curly quotes"));
}
