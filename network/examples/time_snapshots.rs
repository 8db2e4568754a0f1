//! Times 1,000 power flows of any feeder on one thread, under fixed and under local regulation, and prints JSON.
//!
//! The loads swing between their full size and half of it over 96 steps. Each flow starts from the one before it, with
//! the regulators where that left them, as OpenDSS's do.

use std::error::Error;
use std::f64::consts::TAU;
use std::path::PathBuf;
use std::time::Instant;

use mmgsim_network::{Feeder, FlowError, PowerFlow, Regulation, read_feeder};
use serde_json::{Value, json};

const FLOWS: usize = 1000;
const PERIOD: f64 = 96.0;
const REPEATS: usize = 3;

fn main() -> Result<(), Box<dyn Error>> {
    let path = PathBuf::from(std::env::args_os().nth(1).ok_or("usage: time_snapshots FEEDER")?);
    let started = Instant::now();
    let feeder = read_feeder(&path).map_err(|problems| problems.to_string())?;
    let power_flow = PowerFlow::new(&feeder)?;
    let reading_seconds = started.elapsed().as_secs_f64();
    let scales: Vec<f64> = (0..FLOWS).map(|step| 0.75 + 0.25 * (TAU * step as f64 / PERIOD).cos()).collect();
    let result = json!({
        "nodes": feeder.node_count(),
        "reading_seconds": reading_seconds,
        "fixed": time(&feeder, &power_flow, &scales, Regulation::Fixed)?,
        "local": time(&feeder, &power_flow, &scales, Regulation::Local)?,
        "scales": scales,
    });
    println!("{result}");
    Ok(())
}

/// The shortest of a few runs, and the sum of the flows' losses to check a peer by.
fn time(feeder: &Feeder, declared: &PowerFlow, scales: &[f64], regulation: Regulation) -> Result<Value, FlowError> {
    let (mut seconds, mut losses_kw) = (f64::INFINITY, 0.0);
    for _ in 0..REPEATS {
        let (started, mut power_flow, mut last) = (Instant::now(), declared.clone(), None);
        losses_kw = 0.0;
        for scale in scales {
            let mut snapshot = feeder.snapshot();
            snapshot.scale_loads(feeder, *scale);
            let flow = match regulation {
                Regulation::Fixed | Regulation::Planned => power_flow.solve_snapshot(&snapshot, last.as_ref())?,
                Regulation::Local => {
                    let settled = power_flow.settle(&snapshot, last.as_ref())?;
                    power_flow = settled.power_flow;
                    settled.flow
                }
            };
            losses_kw += flow.losses_kw;
            last = Some(flow);
        }
        seconds = seconds.min(started.elapsed().as_secs_f64());
    }
    Ok(json!({ "seconds": seconds, "losses_kw": losses_kw }))
}
