use std::error::Error;
use std::sync::mpsc::{Receiver, Sender, channel};

use mmgsim_network::{BusIndex, Complex64, Feeder};
use mmgsim_opf::admm::Convergence;
use mmgsim_opf::peer::messages::{Body, Message, Transport};
use mmgsim_opf::peer::{Agreement, Area, Memory, Neighbour, Pace, Peer, divide};
use mmgsim_opf::{ForecastUncertainty, Horizon, Inlet, NetworkModel, PccModel};

use crate::cases::{BAND_PU, TARIFF, assert_near, chain, horizon, limits, two_generators, unit};

/// A message, with the round that it arrives in.
type Timed = (Option<Message>, usize);

/// The links to an area's neighbours, and its Lamport clock: the longest chain of messages that has reached it.
#[derive(Default)]
struct Links(Vec<(Sender<Timed>, Receiver<Timed>)>, usize);

impl Transport for Links {
    type Error = Box<dyn Error>;

    fn send<M: Body>(&mut self, neighbour: usize, message: M) -> Result<(), Self::Error> {
        self.send_once(neighbour, Some(message))
    }

    fn send_once<M: Body>(&mut self, neighbour: usize, message: Option<M>) -> Result<(), Self::Error> {
        Ok(self.0[neighbour].0.send((message.map(Into::into), self.1 + 1))?)
    }

    fn receive<M: Body>(&mut self, neighbour: usize) -> Result<M, Self::Error> {
        Ok(self.receive_once(neighbour)?.ok_or("an empty message")?)
    }

    fn receive_once<M: Body>(&mut self, neighbour: usize) -> Result<Option<M>, Self::Error> {
        let (message, round) = self.0[neighbour].1.recv()?;
        self.1 = self.1.max(round);
        Ok(message.map(|message| M::of(message).expect("messages come in the order that is expected")))
    }
}

/// Negotiates between the areas of a chain with one PCC at each bus but the first.
pub fn negotiate(
    feeder: &Feeder,
    pccs: &[PccModel],
    horizon: impl Fn(NetworkModel) -> Horizon + Sync,
    max_reductions: usize,
) -> Vec<Agreement> {
    let (agreements, counted, measured) = negotiate_and_count(feeder, pccs, horizon, max_reductions, true);
    assert!(measured <= counted, "{measured} rounds were reported as {counted}");
    agreements
}

/// Also gives the rounds that would be reported, and the longest chain of messages that there was.
fn negotiate_and_count(
    feeder: &Feeder,
    pccs: &[PccModel],
    horizon: impl Fn(NetworkModel) -> Horizon + Sync,
    max_reductions: usize,
    proves: bool,
) -> (Vec<Agreement>, usize, usize) {
    let pace = Pace::new(pccs.len() - 1, proves);
    let areas =
        divide(feeder, &(1..=pccs.len()).map(|bus| BusIndex(bus).into()).collect::<Vec<_>>(), &[], &[]).unwrap();
    let mut links: Vec<Links> = areas.iter().map(|_| Links::default()).collect();
    for child in 1..areas.len() {
        let ((down, from_parent), (up, from_child)) = (channel(), channel());
        links[child - 1].0.push((down, from_child));
        links[child].0.push((up, from_parent));
    }
    let take_part = &|area: &Area, own: &PccModel, mut links: Links| {
        let peer = Peer {
            horizon: horizon(area.network(BAND_PU, false).unwrap()),
            substation_shaping: Default::default(),
            own,
            surplus_kw: &[],
            depth: area.depth,
            pace,
            level: area.depth,
            forming_pu: None,
            neighbours: &vec![Neighbour { is_silent: false, phases: 1 }; links.0.len()],
            memory: &Memory::default(),
            max_reductions,
            proves,
            knows_baseline: proves,
            limits: limits(),
        };
        (peer.negotiate(&mut links).unwrap(), links.1)
    };
    let (agreements, clocks): (Vec<Agreement>, Vec<usize>) = std::thread::scope(|scope| {
        let parties = areas.iter().zip(pccs).zip(links);
        let threads: Vec<_> =
            parties.map(|((area, own), links)| scope.spawn(move || take_part(area, own, links))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    let counted = pace.rounds(agreements[0].residuals.len(), agreements[0].sweeps);
    (agreements, counted, clocks.into_iter().max().unwrap())
}

#[test]
fn two_areas_agree_on_the_optimum() {
    let agreements = negotiate(&two_generators::feeder(), &two_generators::units(), |network| horizon(network, 1), 150);
    for (member, agreement) in agreements.iter().enumerate() {
        assert_eq!(agreement.ending.convergence, Convergence::Agreed);
        assert_near(agreement.values[0], two_generators::OUTPUTS_KW[member], 2.0);
        assert_near(agreement.memory.steps[0].prices[0][0], two_generators::PRICES[member], 3e-4);
    }
    // Only the top judges, and it sees the cost of both.
    assert_near(agreements[0].residuals.last().unwrap().1.cost, two_generators::COST, 0.05);
    assert!(agreements[1].residuals.is_empty());
}

#[test]
fn reductions_that_overlap_the_iterations_save_rounds_and_all_rounds_are_counted() {
    // With next to no loss, each unit runs until its marginal cost is the tariff.
    let output_kw = 500.0;
    for areas in 2..=7 {
        let feeder = chain(&vec![1e-5; areas]);
        let pccs = vec![unit([0.0, 1000.0], 0.0, TARIFF / output_kw / 2.0); areas];
        let [waiting, overlapping] = [false, true].map(|proves| {
            let (agreements, counted, measured) =
                negotiate_and_count(&feeder, &pccs, |network| horizon(network, 1), 150, proves);
            for agreement in agreements {
                assert_eq!(agreement.ending.convergence, Convergence::Agreed);
                assert_near(agreement.values[0], output_kw, 5.0);
            }
            // The first offers need not wait for the survey to reach the lowest area.
            assert!(measured <= counted && (!proves || counted <= measured + areas), "{measured} as {counted}");
            counted
        });
        assert!(overlapping < waiting, "{overlapping} against {waiting} in {areas} areas");
    }
}

/// The far unit may give 200 kW more than planned. At `V = 1 + r I`, a kW more raises the voltage behind `r` by
/// `r / (2 V − 1)` thousandths, so the plan rests where `V + 0.01 / (2 V − 1) = 1.05`. That is at 1.04075 pu, with a margin
/// of 0.00925 pu. On the idle feeder the margin would be 0.01 pu.
#[test]
fn margins_are_weighed_at_the_flow_of_the_plan() {
    let uncertain = |network: NetworkModel| {
        let (is_far, mut horizon) = (network.is_inner_area(), horizon(network, 1));
        let (pattern, extremes) = ([(Inlet::Pcc(0), Complex64::ONE)], [Complex64::ZERO, 200.0.into()]);
        horizon.steps[0].uncertainties.extend(is_far.then(|| ForecastUncertainty::new(None, pattern.into(), extremes)));
        horizon
    };
    let pccs = [PccModel::fixed(&[Complex64::ZERO]), unit([0.0, 2000.0], 0.0, 0.0)];
    let agreements = negotiate(&two_generators::feeder(), &pccs, uncertain, 150);
    assert_near(agreements[1].memory.steps[0].limits[0].margin, 0.00925, 5e-5);
}

#[test]
fn a_schedule_that_was_not_agreed_is_refused_if_the_feeder_cannot_carry_it() {
    // Two lines of 0.025 pu carry at most 1 / (4 · 0.05) = 5 MW to their end, though either alone could carry 10.
    for (load_kw, is_unrunnable) in [(4000.0, false), (7000.0, true)] {
        let pccs = [0.0, -load_kw].map(|p_kw| PccModel::fixed(&[p_kw.into()]));
        for agreement in negotiate(&two_generators::feeder(), &pccs, |network| horizon(network, 1), 1) {
            assert_eq!(
                (agreement.ending.convergence, agreement.is_unrunnable),
                (Convergence::Unsettled, is_unrunnable)
            );
        }
    }
}
