//! The reader of pandapower files.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mmgsim_fuzz::read_and_solve("feeder.json", bytes));
