//! Any script must give problems, or a feeder that is safe to use; never a panic or a hang.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::{Corpus, fuzz_target};
use mmgsim_network::{BusIndex, Feeder, Phasing, PowerFlow, Quantity, read_feeder};
use tempfile::TempDir;

static SCRATCH: LazyLock<TempDir> = LazyLock::new(|| {
    let scratch = tempfile::tempdir().unwrap();
    std::fs::create_dir(scratch.path().join("feeder")).unwrap();
    std::fs::write(scratch.path().join("feeder/points.csv"), "1, 0.5, 2\n2, 1, 3\nsourcebus, 4, 5\n").unwrap();
    scratch
});

/// A slash that could be part of a path, which might lead out of the scratch folder.
fn names_a_folder(script: &[u8]) -> bool {
    script.windows(2).any(|pair| b"/\\".contains(&pair[0]) && !b" )\n".contains(&pair[1]))
}

fn exercise(feeder: &Feeder) {
    assert_eq!(serde_json::from_str::<Feeder>(&serde_json::to_string(feeder).unwrap()).unwrap(), *feeder);
    let Ok(power_flow) = PowerFlow::new(feeder) else { return };
    power_flow.loss_graph(&[BusIndex(feeder.buses.len() - 1).into()]);
    _ = Phasing::new(feeder, &power_flow);
    _ = power_flow.regulate(&feeder.snapshot(), None);
    let Ok(settled) = power_flow.settle(&feeder.snapshot_at(13.0), None) else { return };
    settled.power_flow.tripping(&settled.flow);
    if let Ok(sensitivities) = settled.power_flow.linearise(&settled.flow) {
        let slopes = sensitivities.slopes(Quantity::ImportKw);
        (0..feeder.regulators.len()).for_each(|regulator| _ = slopes.per_step(regulator));
    }
}

fuzz_target!(|script: &[u8]| -> Corpus {
    if names_a_folder(script) {
        return Corpus::Reject;
    }
    let master = SCRATCH.path().join("feeder/master.dss");
    std::fs::write(&master, script).unwrap();
    match read_feeder(&master) {
        Ok(feeder) => exercise(&feeder),
        Err(problems) => assert!(!problems.0.is_empty()),
    }
    Corpus::Keep
});
