//! Reads users' text files, and says what is wrong with them.
#![warn(missing_docs)]

mod document;
mod overrides;
mod problem;
mod shape;
mod syntax;
mod text;
mod validate;

pub use document::Document;
pub use problem::{Problem, Problems, closest};
pub use text::{decode, read_bytes, read_text};
