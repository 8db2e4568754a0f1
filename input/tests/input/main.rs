//! Tests of the readers of users' text.

mod document;
mod text;
