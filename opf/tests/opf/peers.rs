use std::error::Error;
use std::sync::mpsc::{Receiver, Sender, channel};

use mmgsim_network::BusIndex;
use mmgsim_opf::PccModel;
use mmgsim_opf::peer::{Agreement, Area, Memory, MessageKind, Neighbour, Peer, Transport, divide};

use crate::cases::{BAND_PU, assert_near, horizon, limits, two_generators};

type Message = (MessageKind, Option<Vec<f64>>);

/// The link to an area's one neighbour.
struct Link {
    outgoing: Sender<Message>,
    incoming: Receiver<Message>,
}

impl Transport for Link {
    type Error = Box<dyn Error>;

    fn send(&mut self, neighbour: usize, kind: MessageKind, numbers: Vec<f64>) -> Result<(), Self::Error> {
        self.send_once(neighbour, kind, Some(numbers))
    }

    fn send_once(&mut self, _: usize, kind: MessageKind, numbers: Option<Vec<f64>>) -> Result<(), Self::Error> {
        Ok(self.outgoing.send((kind, numbers))?)
    }

    fn receive(&mut self, neighbour: usize, kind: MessageKind, count: usize) -> Result<Vec<f64>, Self::Error> {
        Ok(self.receive_once(neighbour, kind, count)?.ok_or("an empty message")?)
    }

    fn receive_once(&mut self, _: usize, kind: MessageKind, count: usize) -> Result<Option<Vec<f64>>, Self::Error> {
        let (sent, numbers) = self.incoming.recv()?;
        assert_eq!((sent, numbers.as_ref().map_or(count, Vec::len)), (kind, count));
        Ok(numbers)
    }
}

fn negotiate(area: &Area, own: &PccModel, mut link: Link) -> Agreement {
    let peer = Peer {
        horizon: horizon(area.network(BAND_PU, false).unwrap(), 1),
        substation_shaping: Default::default(),
        own,
        surplus_kw: &[],
        depth: area.depth,
        forming_pu: None,
        neighbours: &[Neighbour { is_silent: false }],
        memory: &Memory::default(),
        max_reductions: 150,
        proves: true,
        limits: limits(),
    };
    peer.negotiate(&mut link).unwrap()
}

#[test]
fn two_areas_agree_on_the_optimum() {
    let areas = divide(&two_generators::feeder(), &[BusIndex(1), BusIndex(2)], &[]).unwrap();
    let (units, (down, from_parent), (up, from_child)) = (two_generators::units(), channel(), channel());
    let agreements = std::thread::scope(|scope| {
        let child = scope.spawn(|| negotiate(&areas[1], &units[1], Link { outgoing: up, incoming: from_parent }));
        [negotiate(&areas[0], &units[0], Link { outgoing: down, incoming: from_child }), child.join().unwrap()]
    });
    for (member, agreement) in agreements.iter().enumerate() {
        assert!(agreement.ending.is_agreed);
        assert_near(agreement.values[0], two_generators::OUTPUTS_KW[member], 2.0);
        assert_near(agreement.memory.steps[0].prices[0][0], two_generators::PRICES[member], 3e-4);
    }
    // Only the top judges, and it sees the cost of both.
    assert_near(agreements[0].residuals.last().unwrap().cost, two_generators::COST, 0.05);
    assert!(agreements[1].residuals.is_empty());
}
