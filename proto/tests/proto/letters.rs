//! Messages between peers, in named fields and in the released lists of numbers.

use mmgsim_network::Complex64;
use mmgsim_opf::Objective;
use mmgsim_opf::admm::{Commitments, Effort, Flexibility, Iteration, Move, RoundSummary, Stage, Terms};
use mmgsim_opf::peer::messages::*;
use mmgsim_proto::{LinkFormat, v1};

/// A link of one phase, in a plan of one step.
fn format(names_fields: bool) -> LinkFormat {
    v1::Negotiate { proves: true, knows_baseline: true, names_fields, ..v1::Negotiate::default() }.link_format(1, 1)
}

#[track_caller]
fn assert_arrives<M: Body + Clone + PartialEq + std::fmt::Debug>(message: M) {
    for names_fields in [true, false] {
        let letter = format(names_fields).write(M::KIND, Some(message.clone().into()));
        assert_eq!((letter.body.is_some(), letter.numbers.is_empty()), (names_fields, names_fields));
        assert_eq!(format(names_fields).read::<M>(letter).unwrap().as_ref(), Some(&message));
        assert_eq!(format(names_fields).read::<M>(format(names_fields).write(M::KIND, None)).unwrap(), None);
    }
}

#[test]
fn every_message_arrives_whole_in_both_forms() {
    let kva = |kw: f64| Complex64::new(kw, kw / 4.0);
    let flow = ExpectedFlow { kva: kva(1.0), error_down_kva: kva(2.0), error_up_kva: kva(3.0), surplus_kw: 4.0 };
    assert_arrives(ExpectedFlows {
        steps: vec![flow],
        size_kw: Some(5.0),
        errors: Vec::new(),
        wants_second_survey: None,
    });
    let voltage = ExpectedVoltage { v_pu: 1.01, error_down_pu: 0.02, error_up_pu: 0.03, surplus_pu: 0.04 };
    assert_arrives(ExpectedVoltages {
        steps: vec![voltage],
        angles_rad: Vec::new(),
        swing_pu: Some(0.05),
        errors: Vec::new(),
        sketch_iterations: 0,
    });
    assert_arrives(BoundaryOffer { steps: vec![[1.0, 4.0, 7.0].map(|own| Terms::from([own, own + 1.0, own + 2.0]))] });
    assert_arrives(BoundaryProposal { steps: vec![[1.0, 2.0, 3.0]] });
    let upstream = Upstream {
        price: kva(1.0),
        import_kw: 2.0,
        import_slopes: kva(3.0),
        import_price: 4.0,
        export_limit: Some([5.0, 6.0]),
        voltage_slopes: Complex64::ZERO,
        nearest_limits: [None; 2],
    };
    // Only named fields carry the limits.
    let nearest_limits = [None, Some(NearLimit { room_pu: 0.01, slopes: kva(7.0) })];
    let with_limit = TreePrices { steps: vec![Upstream { voltage_slopes: kva(8.0), nearest_limits, ..upstream }] };
    let letter = format(true).write(TreePrices::KIND, Some(with_limit.clone().into()));
    assert_eq!(format(true).read(letter).unwrap(), Some(with_limit));
    assert_arrives(TreePrices { steps: vec![upstream] });
    assert_arrives(BestCandidate { gain: 1.0, moves: vec![Move { change_kva: kva(2.0), import_kw: 3.0 }] });
    assert_arrives(BestCandidate { gain: 0.0, moves: Vec::new() });
    assert_arrives(SweptFlows { sent_kva: vec![kva(1.0)] });
    assert_arrives(SweptFlows { sent_kva: Vec::new() });
    assert_arrives(SweptVoltages { v_pu: vec![0.98], angles_rad: Vec::new() });

    let summary = RoundSummary {
        cost: 1.0,
        objective: Objective { cost: 2.0, penalty: 3.0 },
        lagrangian: 4.0,
        bound: Some(5.0),
        residual_value: 6.0,
        dual_squares: 7.0,
        power_count: 8,
        fractional_count: 9,
        primal_kw: 10.0,
        excess_pu: 0.11,
        is_scarce: true,
        is_apart: true,
        ..RoundSummary::default()
    };
    let step = StepReport {
        sent_kva: kva(1.0),
        band_pu: [0.9, 1.1],
        headroom: 0.5,
        voltage_price: 2.0,
        changes_kw: [-3.0, 4.0],
    };
    assert_arrives(Reduction { summary, steps: vec![step], restraints: vec![true] });

    let searches = Flexibility::ALL.map(|flexibility| Action::Search { flexibility, min_gain: 2.0 });
    let trials = [Commitments::Candidate, Commitments::LastPlan, Commitments::LeastBad].map(Action::Try);
    let others = [Action::Iterate, Action::End { is_agreed: true }, Action::End { is_agreed: false }];
    for action in searches.into_iter().chain(trials).chain(others) {
        let iteration =
            Iteration { stage: Stage::Integral, forces_feasibility: true, wants_bound: Some(Effort::Search) };
        let (headroom, restraints) = (vec![0.5], vec![true]);
        assert_arrives(Broadcast {
            keeps: true,
            action,
            iteration,
            size_kw: 3.0,
            headroom,
            restraints,
            ..Default::default()
        });
    }
}

#[test]
fn a_letter_of_the_wrong_kind_length_or_value_is_refused() {
    for format in [true, false].map(format) {
        let letter = |steps| format.write(MessageKind::BoundaryProposal, Some(BoundaryProposal { steps }.into()));
        assert!(format.read::<BoundaryOffer>(letter(vec![[1.0; 3]])).is_err());
        assert!(format.read::<BoundaryProposal>(letter(vec![[1.0; 3]; 2])).is_err());
        assert!(format.read::<BoundaryProposal>(letter(vec![[f64::NAN; 3]])).is_err());
    }
}

#[test]
fn a_source_of_error_must_fit_the_plan_and_the_boundary() {
    let voltage = ExpectedVoltage { v_pu: 1.0, error_down_pu: 0.0, error_up_pu: 0.0, surplus_pu: 0.0 };
    for (step, first_pu, is_sound) in
        [(0, vec![0.1], true), (1, vec![0.1], false), (0, vec![0.1; 3], false), (0, vec![f64::NAN], false)]
    {
        let errors = vec![VoltageError { step, v_pu: [first_pu, vec![-0.2]] }];
        let sent = ExpectedVoltages {
            steps: vec![voltage],
            angles_rad: Vec::new(),
            swing_pu: None,
            errors,
            sketch_iterations: 16,
        };
        let letter = format(true).write(ExpectedVoltages::KIND, Some(sent.clone().into()));
        assert_eq!(format(true).read(letter).ok(), is_sound.then_some(Some(sent)));
    }
}
