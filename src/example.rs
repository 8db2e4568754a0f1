//! Writes a built-in example study.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use mmgsim_input::{Problem, Problems, closest, did_you_mean};
use mmgsim_results::write_atomically;
use mmgsim_scenarios::examples;

/// Writes the example `name` as `study.toml` in `folder`, with the files that it needs, and returns the study's path.
/// It never replaces a file that differs.
pub fn write_example(name: &str, folder: &Path) -> anyhow::Result<PathBuf> {
    let examples = examples();
    let Some(example) = examples.iter().find(|example| example.name == name) else {
        let names: Vec<&str> = examples.iter().map(|example| example.name).collect();
        let help =
            did_you_mean(closest(name, names.iter().copied()), &format!("the examples are {}", names.join(", ")));
        bail!(Problems::from(Problem::new(folder, format!("there is no example \"{name}\"")).help(help)));
    };
    let study = ("study.toml", example.text.as_bytes());
    let files: Vec<_> =
        example.companions().into_iter().chain([study]).map(|(name, bytes)| (folder.join(name), bytes)).collect();
    if let Some((path, _)) =
        files.iter().find(|(path, bytes)| path.exists() && std::fs::read(path).ok().as_deref() != Some(bytes))
    {
        bail!(Problems::from(Problem::new(path, "this file exists, and would be lost").help("choose an empty folder")));
    }
    for (path, bytes) in &files {
        let parent = path.parent().unwrap_or(folder);
        std::fs::create_dir_all(parent).with_context(|| format!("cannot make the folder {}", parent.display()))?;
        write_atomically(path, bytes)?;
    }
    Ok(folder.join(study.0))
}
