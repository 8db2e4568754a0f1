//! Generates the gRPC code. `protox` stands in for `protoc`, so that users need not install it.

use std::path::PathBuf;

use prost::Message;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=mmgsim");
    generate(&["mmgsim/v1/coordination.proto", "mmgsim/v1/peer.proto"], "descriptors.bin")?;
    generate(&["mmgsim/coordinator/v1/coordinator.proto"], "coordinator.bin")?;
    generate(&["mmgsim/forecaster/v1/forecaster.proto"], "forecaster.bin")?;
    generate(&["mmgsim/controller/v1/controller.proto"], "controller.bin")
}

fn generate(files: &[&str], descriptor_file: &str) -> Result<(), Box<dyn std::error::Error>> {
    let descriptors = protox::compile(files, ["."])?;
    std::fs::write(PathBuf::from(std::env::var("OUT_DIR")?).join(descriptor_file), descriptors.encode_to_vec())?;
    // Sorted maps make the same run send the same bytes, and report the same fault first.
    Ok(tonic_prost_build::configure().btree_map(".").compile_fds(descriptors)?)
}
