//! A slow link is not a dead one.

use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::{Compressible, MAX_MESSAGE_BYTES, v1};
use prost::Message;

use crate::rig::relay::Relay;
use crate::rig::*;

/// The model takes longer than the silence allowed to go up the link.
#[test]
fn a_long_message_on_a_slow_link_is_compressed_and_is_not_taken_for_silence() {
    const BYTES_A_SECOND: f64 = 20_000.0;
    let loads: Vec<String> = (1..=700).map(|number| format!("{{ name = 'l{number}', kw = 0.{number} }}")).collect();
    let scratch = flat_study(0, 96);
    let microgrid = format!("[[microgrid]]\nname = 'm0'\nbus = 'end'\nload = [{}]\n", loads.join(", "));
    scratch.write("study.toml", scratch.read("study.toml") + &microgrid);
    scratch.succeed("split study.toml --out bundles --set deployment.silence_seconds=4");
    let (coordinator, address) = start_coordinator(&scratch, "--plaintext");
    let relay = Relay::to(&address);
    relay.slow_to(BYTES_A_SECOND);
    let agent = start_agent(&scratch, "m0", &relay.address, "--plaintext");
    let log = coordinator.finish(0);
    assert!(!log.contains("will be done again"), "{log}");
    agent.finish(0);
    let model = relay.messages().into_iter().max_by_key(Message::encoded_len).unwrap();
    assert!(relay.bytes().len() < model.encoded_len() / 3);
    let seconds_on_link = model.compress().encoded_len() as f64 / BYTES_A_SECOND;
    assert!(seconds_on_link > 5.0, "{seconds_on_link}");
}

#[test]
fn a_compressed_message_is_held_to_the_rules_of_any_other() {
    let failure = |bytes| {
        let failure = v1::Failure { reason: "x".repeat(bytes), ..Default::default() };
        v1::AgentMessage { request_id: 7, answer: Some(Answer::Failure(failure)) }
    };
    assert_eq!(failure(100).compress(), failure(100));
    assert!(failure(100_000).compress().encoded_len() < 1000);
    assert_eq!(failure(100_000).compress().decompress().unwrap(), failure(100_000));
    assert_says(&failure(MAX_MESSAGE_BYTES).compress().decompress().unwrap_err().to_string(), &["more than 64 MiB"]);
    assert_says(&v1::AgentMessage::wrap(vec![1, 2, 3]).decompress().unwrap_err().to_string(), &["damaged"]);
}
