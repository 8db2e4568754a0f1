use std::collections::BTreeMap;
use std::path::Path;

use mmgsim_input::{Document, Problem};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

#[derive(Debug, Deserialize, JsonSchema, PartialEq)]
#[serde(deny_unknown_fields)]
struct Study {
    #[schemars(length(min = 1))]
    name: String,
    start: Option<String>,
    #[serde(default)]
    steps: u32,
    control: Option<Control>,
    band: Option<(f64, f64)>,
    #[serde(default)]
    prices: BTreeMap<String, Signal>,
    #[serde(default)]
    site: Vec<Site>,
    forecast: Option<Forecast>,
}

#[derive(Debug, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Control {
    /// One optimiser.
    Central,
    Admm,
}

#[derive(Debug, Deserialize, JsonSchema, PartialEq)]
#[serde(untagged)]
enum Signal {
    Constant(f64),
    Column(String),
    Scaled(Scaled),
}

#[derive(Debug, Deserialize, JsonSchema, PartialEq)]
#[serde(deny_unknown_fields)]
struct Scaled {
    column: String,
    scale: f64,
}

#[derive(Debug, Deserialize, JsonSchema, PartialEq)]
#[schemars(deny_unknown_fields)]
struct Forecast {
    seed: Option<u64>,
    #[serde(flatten)]
    method: Method,
}

#[derive(Debug, Deserialize, JsonSchema, PartialEq)]
#[serde(tag = "method", rename_all = "kebab-case")]
enum Method {
    Noise { deviation: f64 },
    Column { column: String },
}

#[derive(Debug, Deserialize, JsonSchema, PartialEq)]
#[serde(deny_unknown_fields)]
struct Site {
    name: String,
    #[serde(default)]
    battery: Vec<Battery>,
}

#[derive(Debug, Deserialize, JsonSchema, PartialEq)]
#[serde(deny_unknown_fields)]
struct Battery {
    /// Capacity in kWh.
    #[schemars(extend("exclusiveMinimum" = 0))]
    kwh: f64,
    #[schemars(range(min = 0, max = 1))]
    soc_min: Option<f64>,
}

const SITES: &str = "name = 'a'
[[site]]
name = 'north.1'
[[site.battery]]
kwh = 1
[[site.battery]]
kwh = 2
[[site]]
name = 'south'
";

fn parse(text: &str) -> Document {
    Document::parse(Path::new("study.toml"), text).unwrap()
}

/// Each problem is on the line given, and holds the words given.
#[track_caller]
fn assert_problems(problems: &[Problem], expected: &[(usize, &str)]) {
    assert_eq!(problems.len(), expected.len(), "{problems:#?}");
    for (problem, (line, words)) in problems.iter().zip(expected) {
        assert!(problem.line.unwrap_or(0) == *line && problem.to_string().contains(words), "{problem} lacks {words}");
    }
}

#[test]
fn reads_every_kind_of_value() {
    let text = "name = 'a'\nstart = 2024-03-01T06:00:00\nsteps = 24.0\ncontrol = 'admm'\nband = [0.95, 1]
        prices = { buy = 1, sell = 'spot', peak = { column = 'spot', scale = 2 } }
        forecast = { method = 'noise', deviation = 0.1, seed = 0x10 }";
    let (study, problems) = parse(text).read::<Study>();
    assert_problems(&problems, &[]);
    let study = study.unwrap();
    assert_eq!((study.start.as_deref(), study.steps, study.band), (Some("2024-03-01T06:00:00"), 24, Some((0.95, 1.0))));
    assert_eq!(study.prices["peak"], Signal::Scaled(Scaled { column: "spot".into(), scale: 2.0 }));
    assert_eq!(study.forecast, Some(Forecast { seed: Some(16), method: Method::Noise { deviation: 0.1 } }));
}

#[test]
fn lists_every_problem_and_still_gives_a_value() {
    let document = parse(
        "name = ''
        steps = 1.5
        control = 'centrel'
        band = [0.95]
        prices = { buy = nan, peak = { colum = 'spot', scale = '2' } }
        forecast = 'noise'
        [[site]]
        name = 'north'
        [[site.battery]]
        soc_min = 20
        [[site.battery]]
        kwhh = 5
        [[site]]
        name = 'south'
        [site.battery]
        kwh = 0
        colour = 'red'",
    );
    let (study, problems) = document.read::<Study>();
    assert_problems(
        &problems,
        &[
            (1, "must not be empty"),
            (2, "a whole number, not 1.5"),
            (3, "did you mean \"central\""),
            (4, "exactly 2 items"),
            (5, "not nan or inf"),
            (5, "did you mean `column`"),
            (5, "remove the quotes"),
            (6, "must be a table, not \"noise\""),
            (9, "lacks the key `kwh`\n  help: Capacity in kWh."),
            (10, "at least 0 and at most 1, not 20"),
            (12, "did you mean `kwh`"),
            (15, "write [[site.battery]]"),
            (16, "above 0"),
            (17, "the keys here are kwh, soc_min"),
        ],
    );
    assert_eq!(study.unwrap().site[0].battery[1].kwh, 5.0);
    assert_eq!(document.problem("site.0.battery.1.kwh", "").line, Some(12));
    assert_eq!(document.problem("site.0.battery.1.soc_min", "").line, Some(11));
    let sound = ["site.0.battery.1", "site.0.name", "site.0.battery.0.kwh", "site.0", "forecast.seed", ""];
    assert_eq!(sound.map(|at| document.is_sound(at)), [true, true, false, false, false, false]);
}

#[test]
fn flattened_tables_refuse_another_variants_key() {
    let (_, problems) = parse("name = 'a'\n[forecast]\nmethod = 'column'\ncolumn = 'x'\ndeviation = 1").read::<Study>();
    assert_problems(&problems, &[(5, "unknown key `deviation`")]);
}

#[test]
fn syntax_errors_name_the_line_and_the_cause() {
    let deep = format!("a = {}{}", "[".repeat(40), "]".repeat(40));
    let deeper = format!("a = {}", "[".repeat(100_000));
    for (text, line, words) in [
        ("a = 1\nfile = \"C:\\Users\\load.csv\"", 2, "single quotes"),
        ("file = \"data\\temp.csv\"", 1, "single quotes"),
        ("\n\nname = “a”", 3, "curly quotes"),
        ("a = 0,5", 1, "decimal point"),
        ("a = 1\na = 2", 2, "each key"),
        (&deep, 1, "32 deep"),
        (&deeper, 1, "not valid TOML"),
    ] {
        assert_problems(&Document::parse(Path::new("x"), text).unwrap_err().0, &[(line, words)]);
    }
}

#[test]
fn overrides_reach_items_by_name_index_and_star() {
    let mut document = parse(SITES);
    for (key, value) in [
        ("site.*.battery.*.soc_min", "0.1"),
        ("site.north.1.battery.1.kwh", "7"),
        ("prices.buy", "spot price"),
        ("name", "2024"),
    ] {
        document.set(key, value).unwrap();
    }
    let batteries = json!([{"kwh": 1, "soc_min": 0.1}, {"kwh": 7, "soc_min": 0.1}]);
    assert_eq!(document.to_json()["site"], json!([{"name": "north.1", "battery": batteries}, {"name": "south"}]));
    let study = document.read::<Study>().0.unwrap();
    assert_eq!((study.name.as_str(), &study.prices["buy"]), ("2024", &Signal::Column("spot price".into())));
}

#[test]
fn bad_overrides_say_that_they_are_overrides() {
    let mut document = parse(SITES);
    for (key, words) in [
        ("site.soth.name", "\"south\""),
        ("site.*.pv.*.kw", "nothing matches"),
        ("name.x", "single value"),
        ("a..b", "not a key"),
    ] {
        assert_problems(&[document.set(key, "1").unwrap_err()], &[(0, words)]);
    }
    document.set("site.0.battery.0.kwh", "-1").unwrap();
    assert_problems(&document.read::<Study>().1, &[(0, "(from --set site.0.battery.0.kwh=-1)")]);
}
