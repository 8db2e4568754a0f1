//! Seeded small studies that mix features at random. Their results must obey laws that hold for any study.

mod laws;
mod study;

use crate::support::Scratch;
use study::Mix;

/// Enough to meet each feature many times, in about ten seconds.
const USUAL_SEEDS: &str = "0..48";
/// One study in so many is run again under a name. It shares no factor with the number of controls, so meets each.
const NAMED_EVERY: u64 = 7;

/// For other seeds, set `MMGSIM_MIX_SEEDS=100..400`.
#[test]
fn mixed_studies_obey_the_laws() {
    let seeds = std::env::var("MMGSIM_MIX_SEEDS").unwrap_or(USUAL_SEEDS.into());
    let (first, end) = seeds.split_once("..").expect("a range of seeds");
    for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
        let (mix, scratch) = (Mix::new(seed), Scratch::new());
        // A test's output is shown only if it fails, and then the last study is the one at fault.
        println!("# seed {seed}, {} with {} foresight", mix.control, mix.foresight);
        let names = ["study.toml", "feeder.toml", "series.csv", "forecasts.csv"];
        for (name, text) in names.into_iter().zip([&mix.study, &mix.feeder, &mix.series, &mix.forecasts]) {
            println!("{text}");
            scratch.write(name, text);
        }
        let modes = format!("--control {} --foresight {}", mix.control, mix.foresight);
        scratch.succeed(&format!("compare study.toml --out out --agents thread {modes}"));
        let asked = format!("{}-{}", mix.control, mix.foresight);
        for run in ["central-perfect", &asked] {
            println!("# {run}");
            laws::check_run(&mix, &scratch, &format!("out/{run}"));
        }
        laws::check_settlement(&scratch, &asked);
        laws::check_forecasts(&mix, &scratch, &format!("out/{asked}"));
        if seed % NAMED_EVERY == 0 {
            scratch.succeed(&format!("run study.toml --out again --agents thread {modes} --name mine"));
            scratch.succeed(&format!("report out/{asked} again --out both"));
            laws::check_name(&scratch, &asked, &format!("mine-{}", mix.foresight));
        }
    }
}
