//! MATLAB text to tokens.

use crate::read::parse_error::{Result, refuse_at};

/// Enough for the largest feeder allowed; it bounds the memory of the later stages.
const MAX_TOKENS: usize = 6_000_000;
/// Longest first.
const SYMBOLS: [&str; 31] = [
    ".*", "./", ".^", "==", "~=", "!=", "<=", ">=", "&&", "||", "+", "-", "*", "/", "^", "<", ">", "&", "|", "~", "!",
    "=", "(", ")", "[", "]", "{", "}", ",", ";", ":",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind<'a> {
    Number(f64),
    /// With its fields, as in `mpc.bus`.
    Name(&'a str),
    /// With its quotes.
    Text(&'a str),
    Symbol(&'static str),
    LineEnd,
    FileEnd,
}

#[derive(Clone, Copy)]
pub struct Token<'a> {
    pub kind: Kind<'a>,
    pub line: u32,
    /// Whether white space comes before it. White space separates the entries of a matrix.
    pub spaced: bool,
}

/// The last token is always the file's end.
pub fn tokens(text: &str) -> Result<Vec<Token<'_>>> {
    let mut tokens = Vec::new();
    let (mut comment_depth, mut line) = (0, 0);
    for source in text.split('\n') {
        line += 1;
        match source.trim() {
            "%{" | "#{" => comment_depth += 1,
            "%}" | "#}" if comment_depth > 0 => comment_depth -= 1,
            _ if comment_depth > 0 => {}
            _ => lex_line(source, line, &mut tokens)?,
        }
    }
    if comment_depth > 0 {
        return refuse_at(line, "a block comment that opens with %{ is never closed");
    }
    tokens.push(Token { kind: Kind::FileEnd, line, spaced: true });
    Ok(tokens)
}

fn lex_line<'a>(mut rest: &'a str, line: u32, tokens: &mut Vec<Token<'a>>) -> Result<()> {
    let mut spaced = true;
    loop {
        if tokens.len() > MAX_TOKENS {
            return refuse_at(line, format!("this file passes the limit of {MAX_TOKENS} numbers and symbols"));
        }
        spaced |= rest.starts_with(char::is_whitespace);
        rest = rest.trim_start();
        if rest.starts_with("...") {
            return Ok(());
        }
        let last = tokens.last().map(|token| token.kind);
        let Some(first) = rest.chars().next().filter(|letter| !matches!(letter, '%' | '#')) else {
            if last != Some(Kind::LineEnd) {
                tokens.push(Token { kind: Kind::LineEnd, line, spaced });
            }
            return Ok(());
        };
        let follows_value =
            !spaced && matches!(last, Some(Kind::Number(_) | Kind::Name(_) | Kind::Symbol(")" | "]" | "}" | "'")));
        let (kind, length) = match first {
            '\'' if follows_value => (Kind::Symbol("'"), 1),
            '.' if rest.starts_with(".'") => (Kind::Symbol("'"), 2),
            '\'' | '"' => quoted(rest, first).map_or_else(|| refuse_at(line, "a quote is never closed"), Ok)?,
            _ if rest.strip_prefix('.').unwrap_or(rest).starts_with(|next: char| next.is_ascii_digit()) => {
                number(rest, line)?
            }
            _ if first.is_ascii_alphabetic() => name(rest),
            _ => match SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
                Some(symbol) => (Kind::Symbol(symbol), symbol.len()),
                None => return refuse_at(line, format!("cannot understand the character {first:?}")),
            },
        };
        tokens.push(Token { kind, line, spaced });
        (rest, spaced) = (&rest[length..], false);
    }
}

fn quoted(text: &str, quote: char) -> Option<(Kind<'_>, usize)> {
    let mut length = 0;
    // A doubled quote stands for one.
    while text[length..].starts_with(quote) {
        length += text[length + 1..].find(quote)? + 2;
    }
    Some((Kind::Text(&text[..length]), length))
}

fn number(text: &str, line: u32) -> Result<(Kind<'_>, usize)> {
    let bytes = text.as_bytes();
    let belongs = |index: usize| match bytes[index] {
        b'.' => {
            !matches!(bytes.get(index + 1), Some(b'*' | b'/' | b'^' | b'\'')) && !bytes[index..].starts_with(b"...")
        }
        b'+' | b'-' => matches!(bytes[index - 1], b'e' | b'E' | b'd' | b'D'),
        other => other.is_ascii_alphanumeric(),
    };
    let written = &text[..(1..bytes.len()).find(|index| !belongs(*index)).unwrap_or(bytes.len())];
    match written.parse().or_else(|_| written.replace(['d', 'D'], "e").parse()) {
        Ok(number) => Ok((Kind::Number(number), written.len())),
        Err(_) => refuse_at(line, format!("`{written:.40}` is not a real number")),
    }
}

fn name(text: &str) -> (Kind<'_>, usize) {
    let bytes = text.as_bytes();
    let belongs = |index: usize| match bytes[index] {
        b'.' => bytes.get(index + 1).is_some_and(u8::is_ascii_alphabetic),
        other => other.is_ascii_alphanumeric() || other == b'_',
    };
    let length = (1..bytes.len()).find(|index| !belongs(*index)).unwrap_or(bytes.len());
    (Kind::Name(&text[..length]), length)
}
