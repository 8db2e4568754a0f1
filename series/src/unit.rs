//! Units that headings name, where they are not the kW and the price per kWh that a study takes.

use crate::zone::HOUR;

/// A unit, and the factor that turns it into a study's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    /// What it measures.
    pub quantity: Quantity,
    /// The symbol, such as `MWh`. For a price, it is the unit of energy that is priced.
    pub symbol: &'static str,
    /// The `scale` that gives kW, or a price per kWh.
    pub factor: f64,
}

/// What a unit measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    /// Money for an amount of energy.
    Price,
    /// The energy of each row's interval.
    Energy,
    /// Power.
    Power,
}

/// Each symbol, and its size in kWh or kW.
const SYMBOLS: [(&str, Quantity, f64); 6] = [
    ("MWh", Quantity::Energy, 1000.0),
    ("kWh", Quantity::Energy, 1.0),
    ("Wh", Quantity::Energy, 0.001),
    ("MW", Quantity::Power, 1000.0),
    ("kW", Quantity::Power, 1.0),
    ("W", Quantity::Power, 0.001),
];
/// The order matters, since later entries are substrings of earlier ones.
const SPELLINGS: [(&str, &str); 8] = [
    ("-hour", "h"),
    (" hour", "h"),
    ("hour", "h"),
    ("kilowatt", "kw"),
    ("megawatt", "mw"),
    ("watt", "w"),
    ("whr", "wh"),
    ("/", " per "),
];
const CURRENCIES: [&str; 8] = ["eur", "usd", "gbp", "aud", "dkk", "nok", "sek", "price"];

impl Unit {
    pub(crate) fn named_in(heading: &str) -> Option<Self> {
        let text = SPELLINGS.iter().fold(heading.to_lowercase(), |text, (long, short)| text.replace(long, short));
        let words: Vec<&str> =
            text.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let (place, (symbol, quantity, size)) = words.iter().enumerate().find_map(|(place, word)| {
            let is_symbol = |symbol: &str| word.trim_end_matches('s').eq_ignore_ascii_case(symbol);
            Some((place, SYMBOLS.into_iter().find(|(symbol, ..)| is_symbol(symbol))?))
        })?;
        let is_per_energy = words[..place].last().is_some_and(|word| *word == "per" || CURRENCIES.contains(word));
        match (is_per_energy, quantity) {
            // A unit such as W/m² is neither a power nor a price.
            _ if words.get(place + 1).is_some_and(|next| ["per", "m", "m2"].contains(next)) => None,
            (true, Quantity::Energy) => Some(Self { quantity: Quantity::Price, symbol, factor: 1.0 / size }),
            (true, _) => None,
            (false, _) => Some(Self { quantity, symbol, factor: size }),
        }
    }

    /// The unit for rows of this length. It is `None` if no conversion is then needed, or if no single factor converts
    /// it.
    pub(crate) fn over(self, row_seconds: Option<i64>) -> Option<Self> {
        let rows_in_an_hour = if self.quantity == Quantity::Energy { HOUR as f64 / row_seconds? as f64 } else { 1.0 };
        Some(Self { factor: self.factor * rows_in_an_hour, ..self }).filter(|unit| unit.factor != 1.0)
    }
}
