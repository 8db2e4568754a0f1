//! What an agent refuses of a coordinator. What a coordinator refuses of an agent is tested through the binary.

use mmgsim_proto::v1::failure::Cause;
use mmgsim_proto::{Invalid, v1};
use mmgsim_results::Control;

#[track_caller]
fn assert_refused<T>(read: Result<T, Invalid>, reason: &str) {
    let refusal = read.err().expect("it should be refused").to_string();
    assert!(refusal.contains(reason), "{refusal}");
}

#[test]
fn every_control_has_its_own_value_on_the_wire() {
    for word in Control::WORDS {
        let on_wire = v1::Control::from(word.parse::<Control>().unwrap());
        assert_ne!(on_wire, v1::Control::Unspecified, "add {word} to `Control` in coordination.proto");
    }
}

#[test]
fn a_plan_must_be_the_next_and_fit_the_study() {
    let prices = vec![0.1; 2];
    let sound = v1::Prepare {
        first_step: 4,
        steps: 2,
        import_prices: prices.clone(),
        export_prices: prices,
        ..Default::default()
    };
    assert_eq!(sound.check(4..6), Ok(()));
    assert_refused(sound.check(3..6), "not the next");
    assert_refused(sound.check(4..5), "not the next");
    assert_refused(v1::Prepare { steps: u32::MAX, ..sound.clone() }.check(4..6), "not the next");
    assert_refused(v1::Prepare { emission_prices: vec![0.0], ..sound.clone() }.check(4..6), "has 1 entries, not 2");
    assert_refused(v1::Prepare { export_prices: vec![0.1, f64::NAN], ..sound }.check(4..6), "export_prices holds NaN");
}

#[test]
fn a_step_must_be_the_next_and_hold_numbers() {
    let sound = v1::Simulate { step: 3, voltage_pu: Some(1.02), ..Default::default() };
    assert_eq!(sound.read(3..4, false).unwrap().voltage_pu, Some(1.02));
    assert_refused(sound.read(2..4, false), "asked for step 3, but the next is 2");
    assert_refused(sound.read(3..3, false), "asked for step 3");
    assert_refused(v1::Simulate { voltage_pu: Some(f64::INFINITY), ..sound }.read(3..4, false), "holds inf");
}

#[test]
fn detail_is_given_of_saved_steps_only() {
    let request = v1::Collect { first_step: 2, steps: 3 };
    assert_eq!(request.read(5), Ok(2..5));
    assert_refused(request.read(4), "step 4 is not saved yet");
}

#[test]
fn a_peers_own_failure_ranks_before_those_that_it_caused_whatever_their_words() {
    let failure = |reason: &str, cause: Cause| v1::Failure { reason: reason.into(), cause: cause.into() }.read();
    let mut failures = [
        failure("first", Cause::NeighbourHungUp),
        failure("second", Cause::NeighbourDidNotDial),
        failure("a microgrid called hung up", Cause::Unspecified),
    ];
    failures.sort_by_key(v1::Failure::cause);
    assert_eq!(failures.map(|failure| failure.reason), ["a microgrid called hung up", "second", "first"]);
}
