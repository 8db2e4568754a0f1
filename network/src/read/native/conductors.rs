//! An unbalanced native feeder's sources, lines and transformers.

use std::collections::HashMap;
use std::f64::consts::TAU;

use num_complex::Complex64;

use super::branch_name;
use super::format::{self, Connection, File, Open};
use super::wiring::{NEUTRAL, PHASES, Wiring};
use crate::read::multiphase::Matrix;
use crate::read::multiphase::equipment::{self, from_sequences, inverse, series};
use crate::read::multiphase::transformer::{Transformer, Winding};
use crate::{Element, ElementIndex, ElementKind, End, SQRT_3, Source};

/// A source that is given no impedance has this reactance, on 1 MVA. Its voltage drop is negligible.
const STIFF_SOURCE_PU: f64 = 1e-10;
/// As in OpenDSS.
const ANTI_FLOAT_PU: f64 = 1e-6;
/// A centre-tapped transformer's resistance and reactance, as shares in its primary and in each half of its secondary.
/// They are Kersting's, for an interlaced winding.
const CENTRE_TAP_SHARES: [Complex64; 2] = [Complex64::new(0.5, 0.8), Complex64::new(1.0, 0.4)];

/// A line code's impedances and shunt admittances for a kilometre, and its rating.
type Code = ([Matrix; 2], Option<f64>);

impl Wiring<'_, '_> {
    /// Gives each transformer's element.
    pub fn add_branches(&mut self, file: &File) -> Vec<Option<ElementIndex>> {
        for (index, item) in file.source.iter().enumerate() {
            self.add_source(item, &format!("source.{index}"));
        }
        let transformers = file.transformer.iter().enumerate();
        let places =
            transformers.map(|(index, item)| self.add_transformer(item, &format!("transformer.{index}"))).collect();
        let mut codes = HashMap::new();
        for (index, item) in file.line_code.iter().enumerate() {
            let at = format!("line_code.{index}");
            if codes.insert(item.name.id(), self.code(item, file.frequency_hz, &at)).is_some() {
                self.reader.refuse(&at, format!("the line code {} is listed twice", item.name.id()), "rename one");
            }
        }
        for (index, item) in file.line.iter().enumerate() {
            self.add_line(item, &codes, file.frequency_hz, &format!("line.{index}"));
        }
        places
    }

    fn add_source(&mut self, item: &format::Source, at: &str) {
        let stiff = [0.0, STIFF_SOURCE_PU * item.kv.powi(2)];
        let positive = item.impedance_ohm.unwrap_or(stiff);
        let [positive, zero] =
            [positive, item.zero_sequence_ohm.unwrap_or(positive)].map(|[r, x]| Complex64::new(r, x));
        let Some(siemens) = inverse(&from_sequences(PHASES.len(), positive, zero)) else {
            return self.reader.refuse(at, "this source's impedance has no inverse", "give both above 0, or neither");
        };
        let bus = self.reader.buses[&item.bus.id()];
        let source = Source { bus, v_pu: item.v_pu.unwrap_or(1.0), angle_deg: item.angle_deg };
        let ends = [self.nodes(bus, &PHASES), self.assembly.add_emfs(source, PHASES.len(), item.kv / SQRT_3, -120.0)];
        self.add_element(series(format!("source.{}", item.bus.id()), ElementKind::Source, ends, &siemens), &[]);
    }

    fn code(&mut self, item: &format::LineCode, frequency_hz: Option<f64>, at: &str) -> Option<Code> {
        let order = item.r_ohm.len();
        let is_triangle =
            |rows: &Vec<Vec<f64>>| rows.len() == order && rows.iter().zip(1..).all(|(row, length)| row.len() == length);
        let given = [&item.r_ohm, &item.x_ohm].into_iter().chain(&item.b_us).chain(&item.c_nf);
        if order == 0 || !given.into_iter().all(is_triangle) {
            let help = "give the lower triangle of each, row by row, as in [[0.34], [0.15, 0.33]]";
            self.reader.refuse(at, "this code's matrices are not triangles of one size", help);
            return None;
        }
        let (shunt, siemens_each) = match (&item.b_us, &item.c_nf, frequency_hz) {
            (shunt, None, _) => (shunt, 1e-6),
            (None, shunt, Some(hertz)) => (shunt, TAU * hertz * 1e-9),
            _ => {
                self.reader.refuse(at, "this code's charging is unclear", "give `b_us`, or `c_nf` with `frequency_hz`");
                return None;
            }
        };
        let per_km = |rows: &[Vec<f64>], row: usize, column: usize| rows[row.max(column)][row.min(column)] / item.km;
        let ohm = |row, column| Complex64::new(per_km(&item.r_ohm, row, column), per_km(&item.x_ohm, row, column));
        let siemens =
            |row, column| Complex64::I * shunt.as_ref().map_or(0.0, |rows| siemens_each * per_km(rows, row, column));
        Some(([Matrix::from_fn(order, order, ohm), Matrix::from_fn(order, order, siemens)], item.rating_a))
    }

    /// The totals of a line with a code, and the code's rating.
    fn coded(&mut self, item: &format::Line, code: Option<&Option<Code>>, at: &str) -> Option<Code> {
        let own = [item.r_ohm, item.x_ohm, item.c_nf, item.r_ohm_per_km, item.x_ohm_per_km, item.c_nf_per_km];
        let (Some(code), Some(km), true) = (code, item.km, own == [None; 6]) else {
            let help = "give the `name` of a `line_code`, a length in `km`, and no impedance of its own";
            self.reader.refuse(at, "this line's code is unknown, or does not go with its other keys", help);
            return None;
        };
        let (matrices, rating_a) = code.as_ref()?;
        Some((matrices.each_ref().map(|matrix| matrix.map(|entry| entry * km)), *rating_a))
    }

    fn add_line(
        &mut self,
        item: &format::Line,
        codes: &HashMap<String, Option<Code>>,
        frequency_hz: Option<f64>,
        at: &str,
    ) -> Option<()> {
        let coded = match &item.code {
            Some(name) => Some(self.coded(item, codes.get(&name.id()), at)?),
            None => None,
        };
        let has_neutral = coded.as_ref().is_some_and(|([ohm, _], _)| ohm.nrows() > PHASES.len());
        let conductors = self.listed(&item.phases, if has_neutral { &[1, 2, 3, NEUTRAL] } else { &PHASES }, at)?;
        let count = conductors.len();
        let ([ohm, siemens], code_rating_a) = match coded {
            Some(coded) => coded,
            None => {
                let line = self.reader.line_totals(item, frequency_hz, at)?;
                (
                    [line.impedance_ohm, line.shunt_siemens]
                        .map(|each| Matrix::from_diagonal_element(count, count, each)),
                    None,
                )
            }
        };
        if ohm.nrows() != count {
            let message = format!("this line has {count} conductors, and its code {}", ohm.nrows());
            self.reader.refuse(at, message, "list its conductors in `phases`, in the order of the code's rows");
            return None;
        }
        let (buses, bus_kv) = self.reader.ends([&item.from, &item.to]);
        let name = format!("line.{}", branch_name(&item.name, &item.from, &item.to));
        let Some(mut line) = equipment::line(name, buses.map(|bus| self.nodes(bus, &conductors)), &ohm, &siemens)
        else {
            self.reader.refuse(
                at,
                "this line has zero impedance",
                "give it a small one, or join its buses with a switch",
            );
            return None;
        };
        let phases = conductors.iter().filter(|conductor| **conductor != NEUTRAL).count().max(1);
        let by_power = item.rating_kva.map(|kva| kva / phases as f64 / (bus_kv[0] / SQRT_3));
        line.rating_a =
            item.rating_a.or(by_power).or(code_rating_a).map_or_else(Vec::new, |rating_a| vec![rating_a; 2]);
        line.length_km = item.km;
        self.add_with_ends(line, item.open);
        Some(())
    }

    fn add_with_ends(&mut self, element: Element, open: Option<Open>) -> Option<ElementIndex> {
        let open = match open {
            Some(Open::Both(true)) => 0..element.nodes.len(),
            Some(Open::At(End::From)) => 0..element.width,
            Some(Open::At(End::To)) => element.width..element.nodes.len(),
            Some(Open::Both(false)) | None => 0..0,
        };
        self.add_element(element, &open.collect::<Vec<_>>())
    }

    fn add_transformer(&mut self, item: &format::Transformer, at: &str) -> Option<ElementIndex> {
        let listed = self.listed(&item.phases, &PHASES, at)?;
        let Some(conductors) = winding_conductors(item, &listed) else {
            let help = "give three phases, or one to a wye or two to a delta; `to` may be centre-tapped unless there are three";
            self.reader.refuse(at, "this transformer's phases do not suit its connections", help);
            return None;
        };
        let is_shifted = listed.len() == 3 && item.connection(End::From) != item.connection(End::To);
        if item.shift_deg != 0.0 && !(is_shifted && item.shift_deg.abs() == 30.0) {
            let help = "leave `shift_deg` out, or with one delta and one wye give 30 or -30";
            self.reader.refuse(at, "the connections set this transformer's phase shift", help);
        }
        let nameplate =
            nameplate(item, self.reader.resistance_percent(item, at), if listed.len() == 3 { 3 } else { 1 });
        let (buses, _) = self.reader.ends([&item.from, &item.to]);
        let mut nodes = Vec::new();
        for (winding, conductors) in conductors.iter().enumerate() {
            nodes.extend(self.nodes(buses[winding.min(1)], conductors));
        }
        let name = format!("transformer.{}", branch_name(&item.name, &item.from, &item.to));
        let mut element = nameplate.element(name, nodes)?;
        let share = item.rating_kva.unwrap_or(item.kva) / item.kva;
        let windings = nameplate.windings.iter().enumerate();
        element.rating_a = windings.map(|(place, winding)| nameplate.amperes(place, share * winding.kva)).collect();
        self.add_with_ends(element, item.open)
    }
}

/// For each winding, its phases and one more conductor; 0 is ground. None if `listed` does not suit the connections.
fn winding_conductors(item: &format::Transformer, listed: &[u16]) -> Option<Vec<Vec<u16>>> {
    let star = if item.neutral_ohm.is_some() { NEUTRAL } else { 0 };
    let mut windings = Vec::new();
    for (end, star) in [(End::From, 0), (End::To, star)] {
        match (item.connection(end), listed.len()) {
            _ if listed.contains(&NEUTRAL) => return None,
            (Connection::Wye, 1 | 3) => windings.push([listed, &[star]].concat()),
            (Connection::Delta, 3) if star == 0 => windings.push([listed, &[0]].concat()),
            (Connection::Delta, 2) if star == 0 => windings.push(listed.to_vec()),
            (Connection::CentreTapped, 1 | 2) if end == End::To => windings.extend([vec![1, star], vec![star, 2]]),
            _ => return None,
        }
    }
    Some(windings)
}

fn nameplate(item: &format::Transformer, resistance_percent: f64, phases: usize) -> Transformer {
    let other_leg = |whole: f64, leg: f64| (whole.powi(2) - leg.powi(2)).max(0.0).sqrt();
    let leakage = Complex64::new(resistance_percent, other_leg(item.impedance_percent, resistance_percent)) / 100.0;
    let winding = |end: End, kv: f64| Winding {
        is_delta: item.connection(end) == Connection::Delta,
        kv,
        kva: item.kva,
        tap: item.taps()[end as usize],
        resistance_pu: leakage.re / 2.0,
        neutral_ohm: item.neutral_ohm.filter(|_| end == End::To).map(Complex64::from),
    };
    let (from, to) = (winding(End::From, item.from_kv), winding(End::To, item.to_kv));
    let (windings, reactances_pu) = if item.connection(End::To) == Connection::CentreTapped {
        let [primary, half] =
            CENTRE_TAP_SHARES.map(|share| Complex64::new(share.re * leakage.re, share.im * leakage.im));
        let first = Winding { kv: to.kv / 2.0, kva: to.kva / 2.0, resistance_pu: half.re, ..to };
        // The second half ends on a phase, so its last conductor is no neutral.
        let second = Winding { is_delta: true, neutral_ohm: None, ..first };
        let to_half = primary.im + half.im;
        (vec![Winding { resistance_pu: primary.re, ..from }, first, second], vec![to_half, to_half, 2.0 * half.im])
    } else {
        (vec![from, to], vec![leakage.im])
    };
    let iron = item.no_load_loss_kw / item.kva;
    Transformer {
        phases,
        windings,
        reactances_pu,
        no_load_pu: Complex64::new(iron, -other_leg(item.no_load_current_percent / 100.0, iron)),
        anti_float_pu: ANTI_FLOAT_PU,
        low_side_leads: item.shift_deg != 0.0 && (item.shift_deg < 0.0) == (item.from_kv >= item.to_kv),
    }
}
