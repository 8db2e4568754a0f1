//! Writes a study to begin with: a built-in example, or one for the user's feeder.

use std::path::{Component, Path, PathBuf};

use anyhow::{Context, bail};
use mmgsim_input::{Problem, Problems, closest, did_you_mean};
use mmgsim_results::write_atomically;
use mmgsim_scenarios::{FirstStudy, companions, examples, first_study};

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
    write_study(example.text, companions(example.text), folder)
}

/// Writes a first study of `feeder` in the same way. The feeder stays where it is, since it may name further files.
pub(crate) fn write_first_study(feeder: &Path, folder: &Path) -> anyhow::Result<PathBuf> {
    let named_as = path_from(folder, feeder).context("cannot find the current folder")?;
    let unnameable = || Problem::new(feeder, "a study cannot name this path, as it is not Unicode").help("rename it");
    let FirstStudy { text, own_series } =
        first_study(feeder, named_as.to_str().ok_or_else(|| Problems::from(unnameable()))?)?;
    // The user's feeder may have the name of a built-in one.
    let series = companions(&text).into_iter().filter(|(name, _)| Path::new(name) != named_as);
    let own_series = own_series.iter().map(|(name, bytes)| (*name, &bytes[..]));
    write_study(&text, series.chain(own_series).collect(), folder)
}

/// The path from `folder` to `file`. It is relative, so that both can be moved together, unless they share only the
/// root.
fn path_from(folder: &Path, file: &Path) -> std::io::Result<PathBuf> {
    let (folder, file) =
        (real_folder(folder)?, real_folder(file.parent().unwrap_or(file))?.join(file.file_name().unwrap_or_default()));
    let shared = folder.components().zip(file.components()).take_while(|(a, b)| a == b).count();
    if shared <= 1 || folder.components().any(|part| part == Component::ParentDir) {
        return Ok(file);
    }
    let upwards = folder.components().skip(shared).map(|_| Component::ParentDir);
    Ok(upwards.chain(file.components().skip(shared)).collect())
}

/// A folder's absolute path, with symbolic links resolved in the part of it that already exists.
fn real_folder(folder: &Path) -> std::io::Result<PathBuf> {
    let whole = std::path::absolute(Path::new(".").join(folder))?;
    let existing = whole.ancestors().find(|ancestor| ancestor.exists()).unwrap_or(&whole);
    Ok(existing.canonicalize()?.join(whole.strip_prefix(existing).unwrap_or(Path::new(""))))
}

fn write_study(text: &str, companions: Vec<(&str, &[u8])>, folder: &Path) -> anyhow::Result<PathBuf> {
    let study = ("study.toml", text.as_bytes());
    let files: Vec<_> = companions.into_iter().chain([study]).map(|(name, bytes)| (folder.join(name), bytes)).collect();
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
