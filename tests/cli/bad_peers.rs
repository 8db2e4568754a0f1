//! A mock stands in for the farm and breaks the protocol. Its real agent then takes over, and nothing is the worse.

use mmgsim_proto::v1::agent_message::Answer;
use mmgsim_proto::v1::coordinator_message::Request;
use mmgsim_proto::{MAX_MESSAGE_BYTES, v1};
use tonic::Code;

use crate::rig::peer::{Peer, hello, proposal};
use crate::rig::*;

/// What the mock does, and the reason that it must be given.
type Offence = (fn(&mut Peer), &'static str);

fn survives(flags: &str, offences: &[Offence]) {
    let scratch = split_study();
    let (coordinator, address) = start_coordinator(&scratch, flags);
    let others = start_others(&scratch, "farm", &address, "");
    for (offend, reason) in offences {
        let mut peer = Peer::join(&address, &credentials(&scratch, "farm"), hello(&scratch, "farm")).unwrap();
        offend(&mut peer);
        let status = peer.ending();
        assert_eq!(status.code(), Code::InvalidArgument, "{status:?}");
        assert_says(status.message(), &[reason]);
    }
    let farm = start_agent(&scratch, "farm", &address, "");
    let log = coordinator.finish(0);
    for (_, reason) in offences {
        assert!(log.lines().any(|line| line.contains("farm: ") && line.contains(reason)), "{log}");
    }
    all_succeed(others.into_iter().chain([farm]));
    assert_as_unbroken(&scratch, flags);
}

fn until_offer(peer: &mut Peer) -> u64 {
    peer.behave_until(|request| matches!(request, Request::Offer(offer) if offer.round == 2))
}

fn answer_offer(peer: &mut Peer, answer: impl FnOnce(usize) -> Answer) {
    let id = until_offer(peer);
    peer.send(id, answer(peer.steps));
}

#[test]
fn unsound_proposals_are_rejected() {
    survives(
        "--control admm",
        &[
            (|peer| answer_offer(peer, |steps| proposal(vec![f64::NAN; steps])), "p_kw holds NaN"),
            (|peer| answer_offer(peer, |steps| proposal(vec![0.0; steps - 1])), "p_kw has 7 entries, not 8"),
            (|peer| answer_offer(peer, |_| Answer::Totals(Default::default())), "not the answer to the request"),
            (|peer| answer_offer(peer, |_| proposal(vec![0.0; MAX_MESSAGE_BYTES / 16 + 1])), "too large"),
        ],
    );
}

#[test]
fn stale_answers_and_unsound_readings_are_rejected() {
    let flood = |peer: &mut Peer| {
        let id = until_offer(peer);
        (0..200).for_each(|_| peer.send(id - 1, proposal(vec![0.0; peer.steps])));
    };
    let meter = |peer: &mut Peer| {
        // A stale answer is passed over unread, or this one would end the stream.
        let id = until_offer(peer);
        peer.send(id - 1, proposal(vec![f64::NAN]));
        peer.send(id, proposal(vec![0.0; peer.steps]));
        let id = peer.behave_until(|request| matches!(request, Request::Simulate(step) if step.step == 3));
        peer.send(id, Answer::Measurement(v1::Measurement { p_kw: f64::INFINITY, ..Default::default() }));
    };
    let totals = |peer: &mut Peer| {
        let id = peer.behave_until(|request| matches!(request, Request::Save(_)));
        peer.send(id, Answer::Totals(v1::Totals { operating_cost: f64::NAN, ..Default::default() }));
    };
    survives(
        "--control admm",
        &[(flood, "requests that are not open"), (meter, "the measurement holds inf"), (totals, "totals holds NaN")],
    );
}

/// Sends the model of an empty microgrid, spoilt.
fn send_model(peer: &mut Peer, spoil: fn(&mut v1::Model)) {
    let id = peer.behave_until(|request| matches!(request, Request::Prepare(_)));
    let columns = 2 * peer.steps;
    let mut model = v1::Model {
        column_lower: vec![0.0; columns],
        column_upper: vec![1.0; columns],
        column_cost: vec![0.0; columns],
        column_is_binary: vec![false; columns],
        row_lower: vec![0.0],
        row_upper: vec![9.0],
        row_length: vec![2],
        term_column: vec![0, 2],
        term_coefficient: vec![1.0, 1.0],
        exchange: (0..columns as u32).collect(),
        ..Default::default()
    };
    spoil(&mut model);
    peer.send(id, Answer::Outlook(v1::Outlook { model: Some(model), ..Default::default() }));
}

#[test]
fn unsound_models_are_rejected() {
    survives(
        "--control central",
        &[
            (|peer| send_model(peer, |model| model.column_cost[0] = f64::NAN), "NaN"),
            (|peer| send_model(peer, |model| model.term_column[0] = 999), "column"),
            (|peer| send_model(peer, |model| model.row_length[0] = u32::MAX), "entries"),
            (|peer| send_model(peer, |model| model.row_lower[0] = 5.0), "its model has no solution"),
        ],
    );
}

#[test]
fn a_silent_agent_is_named_and_sent_away() {
    let fall_silent = |peer: &mut Peer| _ = until_offer(peer);
    survives("--control admm --set deployment.answer_seconds=4", &[(fall_silent, "did not answer within 4 s")]);
}

#[test]
fn an_agent_that_offends_without_end_stops_the_run_instead_of_hanging_it() {
    let scratch = split_study();
    let (coordinator, address) = start_coordinator(&scratch, "--control admm");
    let _others = start_others(&scratch, "farm", &address, "");
    for _ in 0..5 {
        let mut peer = Peer::join(&address, &credentials(&scratch, "farm"), hello(&scratch, "farm")).unwrap();
        answer_offer(&mut peer, |_| proposal(Vec::new()));
        peer.ending();
    }
    assert_says(&coordinator.finish(1), &["the agent of farm is lost", "5 times over"]);
}

#[test]
fn an_agents_words_cannot_steer_the_coordinators_terminal() {
    let scratch = split_study();
    let (coordinator, address) = start_coordinator(&scratch, "");
    let _others = start_others(&scratch, "farm", &address, "");
    let mut peer = Peer::join(&address, &credentials(&scratch, "farm"), hello(&scratch, "farm")).unwrap();
    let id = peer.behave_until(|_| true);
    peer.send(id, Answer::Failure(v1::Failure { reason: "\x1b[2Jdisk full".into(), ..Default::default() }));
    let log = coordinator.finish(1);
    assert!(log.contains("farm is lost") && log.contains("disk full") && !log.contains('\x1b'), "{log}");
}
