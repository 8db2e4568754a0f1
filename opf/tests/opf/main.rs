//! The optimiser on feeders small enough to solve by hand. Plans with real devices are tested through the binary.

mod admm;
mod areas;
mod cases;
mod central;
mod commitments;
mod peers;
mod sections;
