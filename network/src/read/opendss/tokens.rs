//! Splits one line of a script into `name=value` pairs and bare values.

use std::borrow::Cow;
use std::collections::HashMap;

use super::refusal::{Result, refuse};
use super::value::Value;

/// The most values in one statement, or in one list of names. An array of numbers may have more.
const MAX_VALUES: usize = 50_000;

/// What `var` has defined, by lower-case name with its `@`.
pub type Variables = HashMap<String, String>;

/// A value, with the name before its `=` if it has one.
#[derive(Clone)]
pub struct Argument<'a> {
    pub name: Option<&'a str>,
    pub value: Value<'a>,
}

/// The rest of a line.
#[derive(Clone)]
pub struct Tokens<'a> {
    rest: &'a str,
    /// What ended the last token: `,`, `=`, `|` or a space.
    pub delimiter: u8,
    /// Inside a matrix, `|` ends a row.
    has_rows: bool,
}

impl<'a> Tokens<'a> {
    pub fn new(line: &'a str) -> Self {
        Self { rest: skip_blanks(line), delimiter: b' ', has_rows: false }
    }

    pub fn of_matrix(text: &'a str) -> Self {
        Self { has_rows: true, ..Self::new(text) }
    }

    /// Nothing is left but a comment.
    pub fn is_finished(&self) -> bool {
        self.rest.is_empty() || starts_comment(self.rest.as_bytes())
    }

    /// All that are left.
    pub fn arguments(&mut self, variables: &Variables) -> Result<Vec<Argument<'a>>> {
        let arguments: Vec<Argument> = std::iter::from_fn(|| self.argument(variables)).take(MAX_VALUES + 1).collect();
        if arguments.len() > MAX_VALUES {
            return refuse(format!("there are more than {MAX_VALUES} values here"), "put an array in brackets");
        }
        Ok(arguments)
    }

    /// None at the end of the line, and at an empty value, after which OpenDSS reads no further.
    pub fn argument(&mut self, variables: &Variables) -> Option<Argument<'a>> {
        self.delimiter = b' ';
        let mut value = self.token();
        let mut name = None;
        if self.delimiter == b'=' {
            name = Some(value.0).filter(|name| !name.is_empty());
            value = self.token();
        }
        let (text, is_quoted) = value;
        (!text.is_empty()).then(|| Argument { name, value: substitute(text, is_quoted, variables) })
    }

    /// The next token, and whether it is in quotes or brackets.
    fn token(&mut self) -> (&'a str, bool) {
        let closer = match self.rest.bytes().next() {
            Some(b'(') => Some(')'),
            Some(b'[') => Some(']'),
            Some(b'{') => Some('}'),
            Some(quote @ (b'"' | b'\'')) => Some(char::from(quote)),
            _ => None,
        };
        let token;
        if let Some(closer) = closer {
            (token, self.rest) = self.rest[1..].split_once(closer).unwrap_or((&self.rest[1..], ""));
            // OpenDSS looks past blanks for a comma only after a value that has no name.
            if self.delimiter != b'=' {
                self.rest = skip_blanks(self.rest);
            }
        } else {
            let bytes = self.rest.as_bytes();
            let ends =
                |at: &usize| self.is_delimiter(bytes[*at]) || is_blank(bytes[*at]) || starts_comment(&bytes[*at..]);
            (token, self.rest) = self.rest.split_at((0..bytes.len()).find(ends).unwrap_or(bytes.len()));
            self.rest = skip_blanks(self.rest);
        }
        self.delimiter = b' ';
        if let Some(delimiter) = self.rest.bytes().next().filter(|byte| self.is_delimiter(*byte)) {
            (self.delimiter, self.rest) = (delimiter, &self.rest[1..]);
        }
        self.rest = skip_blanks(self.rest);
        (token, closer.is_some())
    }

    fn is_delimiter(&self, byte: u8) -> bool {
        byte == b',' || byte == b'=' || (self.has_rows && byte == b'|')
    }
}

fn is_blank(byte: u8) -> bool {
    byte == b' ' || byte == b'\t'
}

fn skip_blanks(text: &str) -> &str {
    &text[text.bytes().take_while(|byte| is_blank(*byte)).count()..]
}

fn starts_comment(bytes: &[u8]) -> bool {
    bytes.starts_with(b"!") || bytes.starts_with(b"//")
}

/// A variable stands for a whole token, or for the part of it before a dot or a caret.
pub fn substitute<'a>(text: &'a str, is_quoted: bool, variables: &Variables) -> Value<'a> {
    let end = text.starts_with('@').then(|| text.find('^').or_else(|| text.find('.')).unwrap_or(text.len()));
    match end.and_then(|end| Some((variables.get(&text[..end].to_lowercase())?, &text[end..]))) {
        // A variable's value may be an expression, which is evaluated as if it were in brackets.
        Some((meaning, rest)) => Value { text: Cow::Owned(format!("{meaning}{rest}")), is_quoted: true },
        None => Value { text: Cow::Borrowed(text), is_quoted },
    }
}
