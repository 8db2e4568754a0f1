//! Seeded mutations of good files. Each must give problems, or a feeder that is safe to use; never a panic.
//!
//! For a longer run: `FUZZ_CASES=1000000 cargo test --workspace --test network fuzz`.

use mmgsim_network::{BusIndex, Feeder, NodeIndex, Phasing, PowerFlow, Quantity};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{in_crate, read};

const NUMBERS: &str =
    "0 -0.0 -1 1 2 3 4 0.5 1e-9 1e-320 1e308 -1e308 1e999 4294967296 9223372036854775808 NaN nan inf null true";
const FRAGMENTS: &str = "[ ] ( ) { } [] {} , ; : = ' \" \\ . ... \n %{ # é - ^ ~ .* end if else (:,:) (end+1,:) ([],:) ([]) \
    1:9 zeros(0,3) find( size( sum( mpc.bus mpc.gen .1.2 .0 | ! @kv like=a phases=1 phases=2 conn=delta enabled=no windings=3 [[line]] [source] 2024-01-01";

const NATIVE: &str = "format = 1
frequency_hz = 50
source = [{ bus = 1, kv = 10, v_pu = 1.02, angle_deg = 3 }]
bus = [{ name = 2, kv = 10, position = [1, 2] }]
line = [{ from = 1, to = 2, r_ohm = 1, x_ohm = 2, c_nf = 3, rating_a = 100 },
  { from = 2, to = 1, km = 2, r_ohm_per_km = 1, x_ohm_per_km = 1, rating_kva = 500, open = 'to' }]
switch = [{ from = 3, to = 4, open = false }]
load = [{ bus = 4, kw = 100, power_factor = 0.9 }]
generator = [{ bus = 2, kw = 50, v_pu = 1.01 }]
capacitor = [{ bus = 3, kvar = 20 }]
[[transformer]]
from = 2
to = 3
kva = 400
from_kv = 10
to_kv = 0.4
impedance_percent = 4
load_loss_kw = 4
no_load_loss_kw = 1
tap_percent = 2.5
";

const STATEMENTS: &str = "k = find(mpc.bus(:, PD) > 1 & ~isinf(mpc.bus(:, 4)))';
if numel(k) >= 2, mpc.bus(k, [PD QD]) = mpc.bus(k, 3:4) ./ [1e3 10^3]; else x = {1, 'a'}; end
mpc.branch = [mpc.branch; mpc.branch(end, :)]; mpc.gen(3, :) = []; k(2) = sum(k) * size(k, 1);
";

fn mutate(text: &mut Vec<u8>, random: &mut ChaCha8Rng) {
    let mut one_of =
        |words: &'static str| words.split(' ').collect::<Vec<_>>().choose(random).unwrap().as_bytes().to_vec();
    let (number, fragment) = (one_of(NUMBERS), one_of(FRAGMENTS));
    let mut span = || {
        let start = random.random_range(0..=text.len());
        start..text.len().min(start + random.random_range(0..4_usize).pow(3))
    };
    let (mut place, other) = (span(), span());
    let replacement = match random.random_range(0..10) {
        0 => Vec::new(),
        1 => vec![random.random()],
        2 => text[other].to_vec(),
        3 | 4 => {
            place.end = place.start;
            fragment
        }
        // Swapping one number for another keeps the syntax, and so reaches the later stages.
        _ => {
            let run =
                |from: usize, is_in: fn(&u8) -> bool| from + text[from..].iter().take_while(|byte| is_in(byte)).count();
            let start = run(place.start, |byte| !byte.is_ascii_digit());
            place = start..run(start, |byte| byte.is_ascii_digit() || *byte == b'.');
            number
        }
    };
    text.splice(place, replacement);
}

fn exercise(feeder: &Feeder) {
    assert_eq!(serde_json::from_str::<Feeder>(&serde_json::to_string(feeder).unwrap()).unwrap(), *feeder);
    let power_flow = PowerFlow::new(feeder).unwrap();
    power_flow.loss_graph(&[BusIndex(feeder.buses.len() - 1).into()]);
    _ = Phasing::new(feeder, &power_flow);
    if let Ok(flow) = power_flow.solve_snapshot(&feeder.snapshot(), None) {
        assert!(flow.import_kva.is_finite());
        assert!((0..feeder.node_count()).all(|node| flow.node_pu(NodeIndex(node)).is_finite()));
        _ = power_flow.linearise(&flow).map(|linear| linear.slopes(Quantity::ImportKw).per_source_pu());
        _ = power_flow.regulate(&feeder.snapshot(), Some(&flow));
        _ = power_flow.settle(&feeder.snapshot_at(13.0), Some(&flow));
    }
}

fn fuzz(extension: &str, good: &str) {
    exercise(&read(extension, good).unwrap());
    let cases = std::env::var("FUZZ_CASES").map_or(300, |cases| cases.parse().unwrap());
    for seed in 0..cases {
        let (mut text, mut random) = (good.as_bytes().to_vec(), ChaCha8Rng::seed_from_u64(seed));
        (0..=seed % 4).for_each(|_| mutate(&mut text, &mut random));
        let outcome = std::panic::catch_unwind(|| match read(extension, &text) {
            Ok(feeder) => exercise(&feeder),
            Err(problems) => assert!(!problems.0.is_empty()),
        });
        assert!(outcome.is_ok(), "seed {seed} gave:\n{:.3000}", String::from_utf8_lossy(&text));
    }
}

fn fuzz_file(extension: &str, path: &str) {
    fuzz(extension, &std::fs::read_to_string(in_crate("tests").join(path)).unwrap());
}

#[test]
fn native() {
    fuzz("toml", NATIVE);
}

#[test]
fn matpower() {
    fuzz("m", &format!("{}{STATEMENTS}", crate::matpower::CASE));
}

#[test]
fn pandapower() {
    fuzz_file("json", "validation/pandapower-3.5.6/seed-6/feeder.json");
}

#[test]
fn native_unbalanced() {
    fuzz_file("toml", "opendss/native-twin/feeder.toml");
}

#[test]
fn opendss() {
    for name in ["suburb", "four-wire", "three-wire", "inverters"] {
        fuzz_file("dss", &format!("opendss/{name}/master.dss"));
    }
}
