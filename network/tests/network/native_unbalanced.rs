use mmgsim_network::{BusIndex, Feeder, FlowError, NodeIndex, Phasing, PowerFlow};

use crate::support::{assert_near, assert_refused, baran_wu, ieee_13, in_crate, node, read, solve};

const HEAD: &str = "format = 1\nunbalanced = true\nsource = [{ bus = 1, kv = 10 }]\n";

/// The figures are the published ones, which have four decimals and spread one load along its line.
#[test]
fn the_ieee_13_node_feeder_has_its_published_voltages() {
    let feeder = ieee_13();
    let (_, flow) = solve(&feeder);
    for (bus, voltages) in [
        ("632", [Some(1.0210), Some(1.0420), Some(1.0174)]),
        ("634", [Some(0.9940), Some(1.0218), Some(0.9960)]),
        ("646", [None, Some(1.0311), Some(1.0134)]),
        ("671", [Some(0.9900), Some(1.0529), Some(0.9778)]),
        ("675", [Some(0.9835), Some(1.0553), Some(0.9758)]),
        ("611", [None, None, Some(0.9738)]),
        ("652", [Some(0.9825), None, None]),
    ] {
        assert_eq!(feeder.nodes_by_bus()[feeder.find_bus(bus).unwrap().0].len(), voltages.iter().flatten().count());
        for (v_pu, phase) in voltages.into_iter().zip(1..).filter_map(|(v_pu, phase)| Some((v_pu?, phase))) {
            assert_near(flow.node_pu(node(&feeder, &format!("{bus}.{phase}"))).norm(), v_pu, 3e-4);
        }
    }
}

/// Baran and Wu's feeder loses 202.677 kW, and its lowest voltage is 0.9131 pu.
#[test]
fn a_balanced_feeder_is_the_same_phase_by_phase() {
    let text = std::fs::read_to_string(in_crate("../scenarios/examples/feeders/baran-wu-33.toml")).unwrap();
    let feeder = read("toml", format!("unbalanced = true\n{text}")).unwrap();
    let ((by_phase, flow), (balanced, expected)) = (solve(&feeder), solve(&baran_wu(33)));
    assert_near(flow.losses_kw, 202.677, 1e-3);
    for (bus, nodes) in feeder.nodes_by_bus().iter().enumerate() {
        assert_eq!(nodes.len(), 3);
        nodes.iter().for_each(|node| assert_near(flow.node_pu(*node).norm(), expected.v_pu(BusIndex(bus)), 1e-8));
    }
    // A third of the power in each of three conductors loses what all of it does in the balanced line.
    let connection = Phasing::new(&feeder, &by_phase).unwrap().connection(BusIndex(17), None).unwrap();
    let (graph, expected) = (by_phase.loss_graph(&[connection]), balanced.loss_graph(&[BusIndex(17).into()]));
    assert_eq!((graph.stretches.len(), expected.stretches.len()), (3, 1));
    let loss_per_kva2 = graph.stretches.iter().map(|stretch| stretch.loss_per_kva2 / 9.0).sum();
    assert_near(loss_per_kva2, expected.stretches[0].loss_per_kva2, 1e-15);
}

/// Its two loads take 200 kW.
#[test]
fn the_manuals_example_is_a_feeder() {
    let manual = std::fs::read_to_string(in_crate("../docs/feeders.md")).unwrap();
    let example = manual.split("```").find(|block| block.starts_with("toml") && block.contains("unbalanced")).unwrap();
    let (_, flow) = solve(&read("toml", &example["toml".len()..]).unwrap());
    assert_near(flow.import_kva.re - flow.losses_kw, 200.0, 1e-9);
}

#[test]
fn too_much_load_is_a_collapse() {
    let text =
        format!("{HEAD}line = [{{ from = 1, to = 2, r_ohm = 10, x_ohm = 0 }}]\nload = [{{ bus = 2, kw = 5000 }}]");
    let feeder = read("toml", text).unwrap();
    // A resistance passes V² / 4R = 2500 kW at most.
    let error = PowerFlow::new(&feeder).unwrap().solve_snapshot(&feeder.snapshot(), None).unwrap_err();
    assert!(matches!(error, FlowError::Collapse { carried, .. } if (carried - 0.5).abs() < 2e-3), "{error}");
}

#[test]
fn wiring_that_cannot_be_is_refused() {
    let lateral = "line = [{ from = 1, to = 2, r_ohm = 1, x_ohm = 1, phases = [1] }";
    let transformer = "transformer = [{ from = 1, to = 2, kva = 50, from_kv = 10, to_kv = 0.4, impedance_percent = 4, load_loss_kw = 1";
    let code = "line_code = [{ name = 'a', km = 1, r_ohm = [[1], [0, 1]], x_ohm = ";
    for (rest, line, words) in [
        (format!("{lateral}]\nload = [{{ bus = 2, kw = 1, phases = [2] }}]"), 5, "bus 2 has no phase 2"),
        (format!("{lateral}]\nload = [{{ bus = 2, kw = 1, connection = 'delta' }}]"), 5, "cannot be connected"),
        (format!("{lateral}]\nload = [{{ bus = 1, kw = 1, phases = [1, 1] }}]"), 5, "listed twice"),
        (format!("{lateral}]\nbus = [{{ name = 3 }}]"), 5, "bus 3 is islanded"),
        (format!("{transformer}, connections = ['wye', 'delta'], neutral_ohm = 0 }}]"), 4, "do not suit"),
        (format!("{transformer}, shift_deg = 150 }}]"), 4, "the connections set"),
        (format!("{code}[[1]] }}]"), 4, "not triangles of one size"),
        (
            format!("{code}[[1], [0, 1]] }}]\nline = [{{ from = 1, to = 2, code = 'a', km = 1 }}]"),
            5,
            "3 conductors, and its code 2",
        ),
        ("line = [{ from = 1, to = 2, code = 'a', km = 1 }]".to_owned(), 4, "code is unknown"),
    ] {
        assert_refused(read("toml", format!("{HEAD}{rest}")), &[(line, words)]);
    }
    let widened = format!("{HEAD}{lateral},\n{{ from = 2, to = 3, r_ohm = 1, x_ohm = 1, phases = [1, 2] }}]");
    assert_refused(read("toml", widened), &[(4, "conductor 2 of bus 2"), (5, "conductor 2 of bus 3")]);
    assert_refused(read("toml", format!("{HEAD}{lateral}]").replace("true", "false")), &[(4, "unbalanced = true")]);
}

/// A bundle can hold anything.
#[test]
fn parts_that_do_not_fit_are_an_error() {
    let damages: [fn(&mut Feeder); 6] = [
        |feeder| feeder.elements[1].nodes[0] = Some(NodeIndex(999)),
        |feeder| feeder.elements[1].width = 0,
        |feeder| _ = feeder.elements[1].couplings[0].siemens.pop(),
        |feeder| feeder.loads[0].legs.clear(),
        |feeder| feeder.regulators[0].declared = 99,
        |feeder| feeder.nodes.swap(0, 1),
    ];
    for damage in damages {
        let mut feeder = ieee_13();
        damage(&mut feeder);
        assert!(matches!(PowerFlow::new(&feeder), Err(FlowError::Mismatched { .. })));
    }
}
