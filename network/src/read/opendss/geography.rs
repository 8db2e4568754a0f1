//! What a script says of its buses: their voltage bases and their coordinates.

use std::collections::HashMap;

use super::options::Options;
use super::refusal::{Result, refuse};
use super::tokens::{Argument, Tokens, Variables};
use crate::SQRT_3;

#[derive(Default)]
pub struct Geography {
    /// The listed bases at the last `CalcVoltageBases`, and how many objects there were.
    pub calculated: Option<(Vec<f64>, usize)>,
    /// The line-to-line bases that `SetkVBase` has given since.
    pub bases_kv: HashMap<String, f64>,
    pub positions: HashMap<String, [f64; 2]>,
    /// How many objects existed at `SetLoadAndGenKV`. The loads and generators among them take their buses' voltages.
    pub rated_by_bus: usize,
}

impl Geography {
    pub fn calculate_bases(&mut self, options: &Options, objects: usize) {
        self.calculated = Some((options.voltage_bases_kv.clone(), objects));
        self.bases_kv.clear();
    }

    pub fn set_base(&mut self, arguments: &[Argument], variables: &Variables) -> Result<()> {
        let help = "write SetkVBase bus=NAME kVLL=12.47";
        let [bus, voltage, ..] = arguments else { return refuse("a bus and a voltage are needed", help) };
        let kv = voltage.value.number(variables)?;
        if kv <= 0.0 {
            return refuse(format!("a base of {kv} kV is not above 0"), help);
        }
        let is_to_neutral = voltage.name.is_some_and(|name| name.eq_ignore_ascii_case("kvln"));
        self.bases_kv.insert(bus.value.lower_case(), if is_to_neutral { kv * SQRT_3 } else { kv });
        Ok(())
    }

    pub fn set_position(&mut self, arguments: &[Argument], variables: &Variables) -> Result<()> {
        let [bus, one, other, ..] = arguments else {
            return refuse("a bus and two coordinates are needed", "write SetBusXY bus=NAME x=1 y=2");
        };
        let is_y_first = one.name.is_some_and(|name| name.eq_ignore_ascii_case("y"));
        let [x, y] = if is_y_first { [other, one] } else { [one, other] };
        self.positions.insert(bus.value.lower_case(), [x.value.number(variables)?, y.value.number(variables)?]);
        Ok(())
    }

    /// Reads rows of a bus and two numbers. Returns the first line that is neither such a row nor a heading.
    pub fn read_positions(&mut self, text: &str, is_latitude_first: bool) -> Option<usize> {
        let (mut first_unread, no_variables) = (None, Variables::new());
        for (index, line) in text.lines().enumerate() {
            let mut tokens = Tokens::new(line);
            let Some(bus) = tokens.argument(&no_variables) else { continue };
            let mut number = || tokens.argument(&no_variables)?.value.number(&no_variables).ok();
            if let (Some(one), Some(other)) = (number(), number()) {
                let position = if is_latitude_first { [other, one] } else { [one, other] };
                self.positions.insert(bus.value.lower_case(), position);
            } else if index > 0 {
                first_unread.get_or_insert(index + 1);
            }
        }
        first_unread
    }
}
