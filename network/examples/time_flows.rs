//! Times a year of hourly power flows on one thread, and prints as JSON what a peer needs to repeat them.
//!
//! Each is solved by itself and from cold, as a simulated step is.
//! In each hour every bus's injection is its nominal one times `scales[(hour + stagger × bus) % hours]`.

use std::error::Error;
use std::f64::consts::TAU;
use std::path::PathBuf;
use std::time::Instant;

use mmgsim_network::{BASE_KVA, BusIndex, Complex64, PowerFlow, read_feeder};
use serde_json::json;

const HOURS: usize = 8760;
const STAGGER_HOURS: usize = 169;
const HOURS_BETWEEN_SAMPLES: usize = 73;
const REPEATS: usize = 5;

fn main() -> Result<(), Box<dyn Error>> {
    let path = PathBuf::from(std::env::args_os().nth(1).ok_or("usage: time_flows FEEDER")?);
    let feeder = read_feeder(&path).map_err(|problems| problems.to_string())?;
    let wave = |hour: usize, period: usize| (TAU * hour as f64 / period as f64).cos();
    let scales: Vec<f64> = (0..HOURS).map(|hour| 0.7 - 0.3 * wave(hour, 24) + 0.15 * wave(hour, HOURS)).collect();
    let nominal = feeder.injections_kva();
    let case = |hour| {
        nominal.iter().zip(0..).map(|(power, bus)| power * scales[(hour + STAGGER_HOURS * bus) % HOURS]).collect()
    };
    let cases: Vec<Vec<Complex64>> = (0..HOURS).map(case).collect();

    let power_flow = PowerFlow::new(&feeder)?;
    let (mut v_pu, mut seconds) = (Vec::new(), f64::INFINITY);
    for _ in 0..REPEATS {
        let started = Instant::now();
        v_pu.clear();
        for case in &cases {
            let flow = power_flow.solve(case, None, None)?;
            v_pu.extend((0..nominal.len()).map(|bus| flow.v_pu(BusIndex(bus))));
        }
        seconds = seconds.min(started.elapsed().as_secs_f64());
    }

    let result = json!({
        "seconds": seconds,
        "scales": scales,
        "stagger_hours": STAGGER_HOURS,
        "hours_between_samples": HOURS_BETWEEN_SAMPLES,
        "v_pu": v_pu.chunks(nominal.len()).step_by(HOURS_BETWEEN_SAMPLES).collect::<Vec<_>>(),
        "base_kva": BASE_KVA,
        "feeder": feeder,
    });
    println!("{result}");
    Ok(())
}
