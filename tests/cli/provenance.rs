//! Every `--set` of a deployment is either in the results or refused.

use serde_json::json;

use crate::rig::*;

#[test]
fn the_overrides_of_split_and_of_each_party_are_in_the_provenance_and_in_no_other_partys_bundle() {
    let scratch = small_study();
    scratch.succeed(
        "split study.toml --out bundles --set time.steps=2 --set microgrid.farm.load.0.kw=61.25 \
         --set microgrid.1.load.0.kw=47.75 --set series.file=series.csv",
    );
    assert_eq!(
        scratch.json("bundles/coordinator/overrides.json"),
        json!([["time.steps", "2"], ["series", "(withheld)"]])
    );
    assert!(!scratch.path("bundles/mill/overrides.json").exists());

    let (coordinator, address) = start_coordinator(&scratch, "--control rule --set control.gap=0.01");
    let flags = ["--set wait_seconds=99", "--set microgrid.share_detail=false", "--set microgrid.load.0.kw=5", ""];
    let agents = NAMES.iter().zip(flags).map(|(name, flags)| start_agent(&scratch, name, &address, flags));
    all_succeed(agents.chain([coordinator]).collect::<Vec<_>>());
    let expected = [
        "time.steps=2",
        "series=(withheld)",
        "control.gap=0.01",
        "dairy: (withheld)",
        "mill: microgrid.load.0.kw=5",
        "farm: microgrid.farm.load.0.kw=61.25",
    ];
    assert_eq!(scratch.summary("out")["provenance"]["overrides"], json!(expected));
}

#[test]
fn an_override_that_a_bundle_could_not_honour_is_refused() {
    let scratch = split_study();
    for (party, change) in [
        ("agent bundles/farm --connect 127.0.0.1:0", "microgrid.bus=a"),
        ("agent bundles/farm --connect 127.0.0.1:0", "microgrid.tariff.import=0.5"),
        ("agent bundles/farm --connect 127.0.0.1:0", "time.start=2024-03-05T00:00:00"),
        ("coordinator bundles/coordinator --listen 127.0.0.1:0 --out out", "time.step_minutes=30"),
    ] {
        assert_says(&scratch.fail(&format!("{party} --set {change}"), 2), &["cannot change", "split the study again"]);
    }
}

#[test]
fn a_file_named_with_a_windows_path_is_hashed_too() {
    let scratch = small_study();
    scratch.write("study.toml", scratch.read("study.toml").replace("\"series.csv\"", r"'.\series.csv'"));
    let summary = scratch.run("out", "--control rule --set time.steps=2");
    assert_eq!(summary["provenance"]["inputs"][2]["file"], r".\series.csv");
}
