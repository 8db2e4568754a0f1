//! The abbreviations of time zones, for headings and notes as well as for the ends of timestamps.

use crate::text::is_among;

/// One region's abbreviations. Each field lists its spellings in lower case, separated by spaces.
#[derive(Debug, PartialEq)]
pub(crate) struct Abbreviation {
    /// The names of standard time.
    pub standard: &'static str,
    /// The names of summer time.
    pub summer: &'static str,
    /// The names of whichever of the two is in force.
    pub prevailing: &'static str,
    /// The IANA zones. There is more than one where the name of standard time is ambiguous.
    pub zones: &'static [&'static str],
    /// The hours by which standard time and summer time are ahead of UTC, for names that may end a timestamp.
    timestamp_hours: [Option<i32>; 2],
}

impl Abbreviation {
    /// European exports write CET for local time in summer too. Others, such as Australia's market, mean standard time.
    pub fn follows_clocks(&self) -> bool {
        self.zones[0].starts_with("Europe/")
    }
}

const fn region(
    [standard, summer, prevailing]: [&'static str; 3],
    timestamp_hours: [Option<i32>; 2],
    zones: &'static [&'static str],
) -> Abbreviation {
    Abbreviation { standard, summer, prevailing, zones, timestamp_hours }
}

const NOT_IN_TIMESTAMPS: [Option<i32>; 2] = [None, None];

pub(crate) static ABBREVIATIONS: [Abbreviation; 22] = [
    region(["cet mez", "cest mesz", ""], [Some(1), Some(2)], &["Europe/Berlin"]),
    region(["eet", "eest", ""], [Some(2), Some(3)], &["Europe/Helsinki"]),
    region(["wet", "west", ""], [Some(0), Some(1)], &["Europe/Lisbon"]),
    region(["", "bst", ""], [None, Some(1)], &["Europe/London"]),
    region(["msk", "", ""], NOT_IN_TIMESTAMPS, &["Europe/Moscow"]),
    region(["est", "edt", "ept et"], [Some(-5), Some(-4)], &["America/New_York"]),
    region(["cst", "cdt", "cpt ct"], [None, Some(-5)], &["America/Chicago", "Asia/Shanghai"]),
    region(["mst", "mdt", "mpt mt"], [Some(-7), Some(-6)], &["America/Denver"]),
    region(["pst", "pdt", "ppt pt"], [Some(-8), Some(-7)], &["America/Los_Angeles"]),
    region(["ast", "adt", ""], NOT_IN_TIMESTAMPS, &["America/Halifax", "Asia/Riyadh"]),
    region(["akst", "akdt", ""], NOT_IN_TIMESTAMPS, &["America/Anchorage"]),
    region(["hst", "", ""], NOT_IN_TIMESTAMPS, &["Pacific/Honolulu"]),
    region(["brt", "", ""], NOT_IN_TIMESTAMPS, &["America/Sao_Paulo"]),
    region(["aest", "aedt", "aet"], [Some(10), Some(11)], &["Australia/Sydney"]),
    region(["acst", "acdt", ""], NOT_IN_TIMESTAMPS, &["Australia/Adelaide"]),
    region(["awst", "", ""], NOT_IN_TIMESTAMPS, &["Australia/Perth"]),
    region(["nzst", "nzdt", "nzt"], NOT_IN_TIMESTAMPS, &["Pacific/Auckland"]),
    region(["jst", "", ""], NOT_IN_TIMESTAMPS, &["Asia/Tokyo"]),
    region(["kst", "", ""], NOT_IN_TIMESTAMPS, &["Asia/Seoul"]),
    region(["sgt hkt", "", ""], NOT_IN_TIMESTAMPS, &["Asia/Singapore"]),
    region(["ist", "", ""], NOT_IN_TIMESTAMPS, &["Asia/Kolkata", "Asia/Jerusalem"]),
    region(["sast", "", ""], NOT_IN_TIMESTAMPS, &["Africa/Johannesburg"]),
];

/// The hours ahead of UTC that a lower-case `word` stands for at the end of a timestamp.
pub(crate) fn hours_in_timestamp(word: &str) -> Option<i32> {
    match word {
        "" => None,
        "z" | "utc" | "gmt" => Some(0),
        _ => (ABBREVIATIONS.iter())
            .flat_map(|known| [known.standard, known.summer].into_iter().zip(known.timestamp_hours))
            .find_map(|(names, hours)| hours.filter(|_| is_among(word, names))),
    }
}
