//! MATPOWER case files. They are MATLAB programs, and many convert their own units, so they are run, not scanned.

mod builtins;
mod case;
mod interpreter;
mod lexer;
mod matrix;
mod parser;

use std::path::Path;

use mmgsim_input::{Problem, Problems};

use super::Draft;

pub(super) fn read(path: &Path, text: &str) -> Result<Draft, Problems> {
    let evaluated = lexer::tokens(text)
        .and_then(parser::parse)
        .and_then(|program| Ok((interpreter::run(&program.statements)?, program.outputs)));
    let (variables, outputs) = evaluated.map_err(|error| {
        Problem::new(path, error.message)
            .at_line(error.line)
            .help("mend this line, or have MATPOWER write plain numbers: savecase('plain.m', loadcase('this_case'))")
    })?;
    // Version 1 returns its tables one by one, and version 2 as the fields of one structure.
    let prefix = match outputs[..] {
        [] => "mpc.".to_owned(),
        [structure] => format!("{structure}."),
        _ => String::new(),
    };
    case::convert(path, &variables, &prefix)
}
