//! Reads the models in `models/`, whose README describes the format.

use std::path::Path;

use mmgsim_solver::{Model, SecondOrderCone, Square};

pub fn read(name: &str) -> Model {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/solver/models/{name}.txt"));
    let mut model = Model::default();
    for line in std::fs::read_to_string(path).unwrap().lines() {
        let (kind, numbers) = line.split_once(' ').unwrap();
        let numbers: Vec<f64> = numbers.split(' ').map(|number| number.parse().unwrap()).collect();
        match (kind, &numbers[..]) {
            ("usual_size", &[size]) => model.usual_size = Some(size),
            ("column", &[lower, upper, cost]) => _ = model.add_column(lower, upper, cost),
            ("row", &[lower, upper, ref terms @ ..]) => {
                model.add_row(lower, terms.chunks(2).map(|term| (term[0] as usize, term[1])).collect(), upper);
            }
            ("square", &[column, weight, ref switch @ ..]) => {
                let switch = switch.first().map(|&switch| switch as usize);
                model.squares.push(Square { column: column as usize, weight, switch });
            }
            ("cone", &[radius, x, y]) => {
                model.cones.push(SecondOrderCone { radius: radius as usize, x: x as usize, y: y as usize });
            }
            _ => panic!("{name} has a bad line: {line}"),
        }
    }
    model.check().unwrap();
    model
}
