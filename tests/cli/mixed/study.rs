//! The study of one seed.

use std::fmt::Write;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub const STEPS: usize = 6;
pub const BATTERY_KWH: f64 = 200.0;
pub const BATTERY_EFFICIENCY: f64 = 0.9;
/// Two arms from `sub`, a tie between their ends, and a spur that can be a region.
pub const LINES: [(&str, &str, &str); 7] = [
    ("north", "sub", "a"),
    ("ab", "a", "b"),
    ("south", "sub", "c"),
    ("cd", "c", "d"),
    ("de", "d", "e"),
    ("tie", "b", "e"),
    ("gate", "a", "spur"),
];

pub struct Mix {
    pub study: String,
    pub feeder: String,
    pub series: String,
    /// A table of forecasts of the demand, and what it has for each step as that begins. Both are empty if it has none.
    pub forecasts: String,
    pub latest_forecasts: Vec<f64>,
    pub control: &'static str,
    pub foresight: &'static str,
    /// The constant kW of each load that stays the feeder's, by its bus.
    pub feeder_loads: Vec<(&'static str, f64)>,
    /// Each branch that fails, with the steps in which it is out.
    pub branch_outages: Vec<(&'static str, std::ops::Range<usize>)>,
    /// Whether no outage is a surprise and no link fails.
    pub is_foreseen: bool,
    random: ChaCha8Rng,
}

impl Mix {
    pub fn new(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut mix = Self {
            study: format!(
                "format = 1\nseed = {seed}\nseries = {{ file = 'series.csv' }}\n\
                 time = {{ start = 2024-01-01T00:00:00, step_minutes = 60, steps = {STEPS} }}\n\
                 tariff = {{ import = 'spot', export = 0.02 }}\nforecast = {{ method = 'noisy' }}\n"
            ),
            feeder: String::new(),
            series: "time,spot,retail,sun,demand\n".into(),
            forecasts: String::new(),
            latest_forecasts: Vec::new(),
            control: ["admm", "peer", "central", "envelope", "independent", "rule"][seed as usize % 6],
            foresight: ["perfect", "rolling", "day-ahead"][random.random_range(0..3)],
            feeder_loads: Vec::new(),
            branch_outages: Vec::new(),
            is_foreseen: true,
            random,
        };
        let has_region = mix.random.random_bool(0.4);
        mix.write_series();
        mix.write_feeder(has_region);
        mix.add_rules();
        mix.add_branch_outages();
        mix.add_microgrid("mill", "b");
        mix.add_microgrid("farm", "e");
        if has_region {
            mix.add_microgrid("campus", "spur");
            mix.study += "boundary = ['gate']\n";
        }
        if mix.random.random_bool(0.4) {
            mix.add_forecast_table();
        }
        mix
    }

    /// An issue at the start, and at some later hours. Each reaches the study's end.
    fn add_forecast_table(&mut self) {
        self.study += "[[forecast_table]]\nfile = 'forecasts.csv'\ncolumns = { demand = 'guess' }\n";
        (self.forecasts, self.latest_forecasts) = ("issued,lead_hours,guess\n".into(), vec![0.0; STEPS]);
        for hour in 0..STEPS {
            let is_issued = hour == 0 || self.random.random_bool(0.5);
            for step in (hour..STEPS).filter(|_| is_issued) {
                let guess = f64::from(self.random.random_range(30..100)) / 100.0;
                writeln!(self.forecasts, "2024-01-01T0{hour}:00,{},{guess}", step - hour).unwrap();
                self.latest_forecasts[step] = guess;
            }
        }
    }

    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices.choose(&mut self.random).unwrap()
    }

    /// `text`, or nothing.
    fn maybe(&mut self, chance: f64, text: &'static str) -> &'static str {
        if self.random.random_bool(chance) { text } else { "" }
    }

    fn write_series(&mut self) {
        for hour in 0..STEPS {
            let [spot, retail, sun, demand] =
                [0.05..0.45, 0.1..0.5, 0.0..1.0, 0.3..1.0].map(|range| self.random.random_range(range));
            writeln!(self.series, "2024-01-01T0{hour}:00,{spot:.3},{retail:.3},{sun:.2},{demand:.2}").unwrap();
        }
    }

    fn write_feeder(&mut self, has_region: bool) {
        let is_unbalanced = self.random.random_bool(0.4);
        self.feeder = format!("format = 1\nunbalanced = {is_unbalanced}\nsource = [{{ bus = 'sub', kv = 11 }}]\n");
        for (name, from, to) in LINES {
            let ohm = self.random.random_range(0.3..2.0);
            let rating_kva = self.random.random_range(if name == "tie" { 150..500 } else { 600..1200 });
            let ends = format!("name = '{name}'\nfrom = '{from}'\nto = '{to}'\nopen = {}", name == "tie");
            writeln!(self.feeder, "[[line]]\n{ends}\nr_ohm = {ohm:.2}\nx_ohm = {ohm:.2}\nrating_kva = {rating_kva}")
                .unwrap();
        }
        for bus in ["a", "b", "c", "d", "e", "spur"] {
            let kw = f64::from(self.random.random_range(20..90));
            let phases = if is_unbalanced { self.pick(&["", "phases = [1]", "phases = [3]"]) } else { "" };
            writeln!(self.feeder, "[[load]]\nbus = '{bus}'\nkw = {kw}\npower_factor = 0.95\n{phases}").unwrap();
            if !(has_region && bus == "spur") {
                self.feeder_loads.push((bus, kw));
            }
        }
    }

    /// How the feeder is switched, controlled and settled.
    fn add_rules(&mut self) {
        let mode = self.pick(&["fixed", "planned", "planned"]);
        let objective = self.pick(&["system", "system", "bills"]);
        let rule = self.pick(&["compensate", "nash", "mid-market", "locational"]);
        let support = self.random.random_bool(0.3);
        let faults = self.maybe(0.25, "communication = { link = [{ microgrids = ['farm'], loss = 0.3 }] }\n");
        self.is_foreseen &= faults.is_empty();
        self.study += &format!(
            "switching = {{ mode = '{mode}', switches = ['ab', 'cd', 'tie'] }}\nsettlement = {{ rule = '{rule}' }}\n\
             control = {{ objective = '{objective}', uncoordinated_support = {support} }}\n{faults}\
             [feeder]\nfile = 'feeder.toml'\nv_min_pu = 0.96\nv_max_pu = 1.04\nshed_cost = 3\n"
        );
    }

    fn add_branch_outages(&mut self) {
        for _ in 0..self.random.random_range(0..3) {
            let branch = self.pick(&["north", "ab", "south", "cd", "de"]);
            let (first, hours) = (self.random.random_range(0..STEPS - 1), self.random.random_range(1..4));
            let (is_planned, is_zone) = (self.random.random_bool(0.5), self.random.random_bool(0.2));
            self.study += &format!(
                "[[feeder.outage]]\nbranch = '{branch}'\nstart = 2024-01-01T0{first}:00:00\nhours = {hours}\n\
                 planned = {is_planned}\nzone = {is_zone}\n"
            );
            self.is_foreseen &= is_planned;
            self.branch_outages.push((branch, first..first + hours));
        }
    }

    fn add_microgrid(&mut self, name: &str, bus: &str) {
        let [load_kw, pv_kw, engine_kw] = [40..200, 20..300, 80..400].map(|range| self.random.random_range(range));
        let former = self.pick(&["engine", "store"]);
        let engine = self.pick(&["", ", min_kw = 30, start_cost = 5", ", voltage_pu = 1.0"]);
        let options = [
            self.maybe(0.6, "energises_feeder = true\n"),
            self.maybe(0.3, "droop_percent = 4\n"),
            self.maybe(0.5, "tariff = { import = 'retail', export = 0.04 }\n"),
        ]
        .concat();
        self.study += &format!(
            "[[microgrid]]\nname = '{name}'\nbus = '{bus}'\ngrid_forming = '{former}'\n{options}\
             load = [{{ name = 'plant', kw = {load_kw}, profile = 'demand', power_factor = 0.95, shed_cost = 4 }}]\n\
             pv = [{{ name = 'roof', kw = {pv_kw}, profile = 'sun' }}]\n\
             generator = [{{ name = 'engine', max_kw = {engine_kw}, max_kvar = 150, cost_per_kwh = 0.3{engine} }}]\n\
             battery = [{{ name = 'store', kwh = {BATTERY_KWH}, charge_kw = 100, discharge_kw = 100, kva = 150, \
             charge_efficiency = {BATTERY_EFFICIENCY}, discharge_efficiency = {BATTERY_EFFICIENCY} }}]\n"
        );
    }
}
