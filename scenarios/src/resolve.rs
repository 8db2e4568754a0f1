//! Reads a study and the files that it names, and lists every problem at once.

use std::collections::BTreeSet;
use std::path::Path;

use mmgsim_forecast::ForecastSettings;
use mmgsim_input::{Document, Problem, Problems, closest, did_you_mean, named_file, read_bytes, read_text};
use mmgsim_microgrid::Microgrid;
use mmgsim_network::{BusIndex, Feeder};
use mmgsim_series::{SeriesFile, SeriesSet, TimeGrid};

use crate::columns::Columns;
use crate::currency;
use crate::feeder_table::{FeederTable, StudyFeeder};
use crate::file::StudyFile;
use crate::forecast_tables::TabledForecasts;
use crate::own_units::clock_column;
use crate::shapes::source_columns;
use crate::{
    AgentSettings, Communication, CoordinatorData, CoordinatorSettings, FORMAT, FeederRules, Measurements, OwnUnits,
    Part, Span, Study, Switching, UncertainPrices, fingerprint, sha256,
};

pub(crate) const MAX_STUDY_BYTES: u64 = 16 << 20;

/// Opens a study or a bundle's settings, and applies `--set` overrides.
pub fn open(path: &Path, overrides: &[(String, String)]) -> Result<Document, Problems> {
    let mut document = Document::parse(path, &read_text(path, MAX_STUDY_BYTES)?)?;
    for (key, value) in overrides {
        document.set(key, value)?;
    }
    match document.to_json().get("format").and_then(serde_json::Value::as_u64) {
        Some(format) if format != u64::from(FORMAT) => {
            let problem =
                document.problem("format", format!("this is format {format}, and this mmgsim reads format {FORMAT}"));
            Err(problem.help("use a newer mmgsim, or correct the number").into())
        }
        _ => Ok(document),
    }
}

/// Gathers the problems of one document.
pub(crate) struct Checker<'a> {
    pub document: &'a Document,
    pub problems: Vec<Problem>,
}

impl Checker<'_> {
    /// Lists a problem, unless it only echoes an earlier one at that key.
    pub(crate) fn report(&mut self, at: &str, message: impl ToString, help: impl Into<String>) {
        if self.document.is_sound(at) {
            self.problems.push(self.document.problem(at, message).help(help));
        }
    }

    /// The place of the microgrid that the key `at` names. Reports a name that does not exist.
    pub(crate) fn find_microgrid(&mut self, at: &str, name: &str, names: &[&str]) -> Option<usize> {
        let found = names.iter().position(|known| *known == name);
        if found.is_none() {
            let help = did_you_mean(closest(name, names.iter().copied()), "name one of the study's microgrids");
            self.report(at, format!("there is no microgrid \"{name}\""), help);
        }
        found
    }

    /// The bus that the key `at` names. Reports a name that does not exist.
    pub(crate) fn find_bus(&mut self, at: &str, name: &str, feeder: &Feeder) -> Option<BusIndex> {
        feeder.find_bus(name).map_err(|error| self.report(at, error, "`mmgsim flow FEEDER` lists the buses")).ok()
    }

    pub(crate) fn check_microgrid(&mut self, at: &str, microgrid: &Microgrid, grid: Option<&TimeGrid>) {
        if let Some((tariff, grid)) = microgrid.tariff.as_ref().zip(grid) {
            self.check_tariff(&format!("{at}.tariff"), tariff, grid);
        }
        for error in microgrid.validate().into_iter().chain(grid.and_then(|grid| microgrid.outages(grid).err())) {
            // An error may rest on any key of its device.
            let device = error.key.rsplit_once('.').map_or(at.to_owned(), |(device, _)| format!("{at}.{device}"));
            if self.document.is_sound(&device) {
                self.report(&format!("{at}.{}", error.key), error.message, error.help);
            }
        }
    }

    pub(crate) fn check_forecast(&mut self, settings: &ForecastSettings) {
        for (key, message) in settings.problems() {
            self.report(&format!("forecast.{key}"), message, "choose a value in that range");
        }
    }

    pub(crate) fn check_links(&mut self, communication: &Communication, names: &[&str], grid: Option<&TimeGrid>) {
        for (index, link) in communication.link.iter().enumerate() {
            let at = format!("communication.link.{index}");
            for name in link.microgrids.iter().flatten() {
                self.find_microgrid(&format!("{at}.microgrids"), name, names);
            }
            self.check_spans(&format!("{at}.outages"), &link.outages, grid);
        }
        self.check_spans("communication.coordinator_outages", &communication.coordinator_outages, grid);
    }

    fn check_spans(&mut self, at: &str, spans: &[Span], grid: Option<&TimeGrid>) {
        for (number, span) in spans.iter().enumerate() {
            if let Some(Err(message)) = grid.map(|grid| span.hours_from_start(grid)) {
                self.report(&format!("{at}.{number}.start"), message, "write it like the study's start");
            }
        }
    }

    /// A microgrid's name is also a folder's and a certificate's, on any system.
    fn check_names(&mut self, microgrids: &[Microgrid]) {
        let mut taken = BTreeSet::from(["coordinator".to_owned()]);
        for (index, Microgrid { name, .. }) in microgrids.iter().enumerate() {
            let at = format!("microgrid.{index}.name");
            let is_odd =
                name.starts_with('.') || name.contains(|letter: char| letter.is_control() || "/\\".contains(letter));
            if is_odd || name.trim().is_empty() || name.len() > 200 {
                let help = "use 1 to 200 characters, with no slash and no leading dot";
                self.report(&at, format!("{name:?} cannot name a microgrid's folder"), help);
            } else if !taken.insert(name.to_lowercase()) {
                let help = "give each microgrid its own name, other than \"coordinator\"";
                self.report(&at, format!("the name \"{name}\" is taken"), help);
            }
        }
    }

    fn read_series(&mut self, folder: &Path, files: &[SeriesFile], grid: &TimeGrid) -> Option<SeriesSet> {
        let key = |index: usize| if files.len() == 1 { "series.file".into() } else { format!("series.{index}.file") };
        let missing =
            files.iter().enumerate().filter(|(index, file)| !self.is_file(&key(*index), folder, &file.file)).count();
        (missing == 0 && self.document.is_sound("series")).then_some(())?;
        SeriesSet::read(folder, files, grid).map_err(|found| self.problems.extend(found.0)).ok()
    }

    pub(crate) fn is_file(&mut self, at: &str, folder: &Path, file: &str) -> bool {
        let path = named_file(folder, file);
        if !path.is_file() {
            self.report(at, format!("there is no file {}", path.display()), "give a path relative to the study file");
        }
        path.is_file()
    }

    pub(crate) fn finish<T>(mut self, value: Option<T>) -> Result<T, Problems> {
        let study = self.document.path();
        self.problems.sort_by_cached_key(|problem| (problem.file != study, problem.file.clone(), problem.line));
        self.problems.dedup();
        value.filter(|_| self.problems.is_empty()).ok_or(Problems(self.problems))
    }
}

/// The key that made the feeder's own units follow a column.
fn feeder_key(table: &FeederTable, column: &str) -> String {
    let singles = table.profiles.iter().map(|(name, signal)| (format!("profiles.{name}"), signal));
    let common =
        [("load_profile".to_owned(), &table.load_profile), ("generator_profile".to_owned(), &table.generator_profile)];
    let key = common.into_iter().chain(singles).find(|(_, signal)| signal.column() == Some(column));
    format!("feeder.{}", key.map_or("file_profiles".into(), |(key, _)| key))
}

impl Study {
    /// Reads and checks a study. `overrides` are dotted keys with values, as `--set` takes them.
    pub fn load(path: &Path, overrides: &[(String, String)]) -> Result<Self, Problems> {
        let document = open(path, overrides)?;
        let (file, problems) = document.read::<StudyFile>();
        let mut checker = Checker { document: &document, problems };
        let study = file.and_then(|file| resolve(path, &file, &mut checker));
        study.iter().for_each(|study| checker.check_bundle_sizes(&study.agents));
        let mut study = checker.finish(study)?;
        study.coordinator.data.overrides = overrides.to_vec();
        Ok(study)
    }
}

fn resolve(path: &Path, file: &StudyFile, checker: &mut Checker) -> Option<Study> {
    let folder = path.parent().unwrap_or(Path::new(""));
    let grid = file.time.grid().map_err(|message| checker.report("time", message, "see [time] in docs/studies.md"));
    let grid = grid.ok().filter(|_| checker.document.is_sound("time"));
    let names: Vec<&str> = file.microgrid.iter().map(|microgrid| microgrid.name.as_str()).collect();
    checker.check_names(&file.microgrid);
    checker.check_owners(file, &names);
    checker.check_forecast(&file.forecast);
    file.control.envelope.check(checker);
    file.sizing.check(checker, &file.microgrid);
    file.reliability.check(checker, &file.microgrid);
    checker.check_links(&file.communication, &names, grid.as_ref());
    let mut feeder = file.feeder.read(checker, folder, file.has_switching());
    let series_files = file.series.as_ref().map_or(&[][..], |files| files.all());
    let set = grid.as_ref().and_then(|grid| checker.read_series(folder, series_files, grid));
    let tabled = grid.as_ref().map(|grid| TabledForecasts::read(checker, file, folder, grid)).unwrap_or_default();
    let mut columns = Columns::new(set, &file.forecast_columns, &tabled);

    let shapes = feeder.as_ref().map(|read| OwnUnits::new(&read.feeder, &file.feeder).1).unwrap_or_default();
    columns.add_shapes(checker, shapes, grid.as_ref());

    let (mut members, mut agent_data, mut microgrids) = (Vec::new(), Vec::new(), file.microgrid.clone());
    for (index, microgrid) in microgrids.iter().enumerate() {
        members.extend(
            feeder.as_ref().and_then(|feeder| feeder.member(checker, &format!("microgrid.{index}"), microgrid)),
        );
    }
    // This comes before the regions take their loads away from the feeder.
    let feeder_failures =
        file.reliability.feeder.as_ref().zip(feeder.as_ref()).map(|(table, read)| table.resolve(checker, file, read));
    let switching = (feeder.as_mut().zip(grid.as_ref()))
        .filter(|_| file.has_switching() && members.len() == microgrids.len())
        .map(|(feeder, grid)| Switching::resolve(checker, file, feeder, grid, &mut microgrids, &mut members));
    let mut file_warnings = Vec::new();
    for (index, microgrid) in microgrids.iter_mut().enumerate() {
        let at = format!("microgrid.{index}");
        if let Some((tariff, grid)) = microgrid.tariff.as_mut().zip(grid.as_ref()) {
            file_warnings.extend(checker.complete_tariff(&format!("{at}.tariff"), tariff, folder, grid));
        }
        checker.check_microgrid(&at, microgrid, grid.as_ref());
        if let Some(grid) = &grid {
            file_warnings.extend(checker.read_events(&at, microgrid, folder, grid));
            checker.place_events(&at, microgrid, grid);
        }
        agent_data.push(columns.of_microgrid(checker, &at, microgrid, &file.tariff.knowledge, grid.as_ref()));
    }
    let own_units = feeder.as_ref().map(|read| OwnUnits::new(&read.feeder, &file.feeder).0).unwrap_or_default();
    let own_names = own_units.columns().chain(file.feeder.load_profile.column());
    let mut own_columns = columns.gather(checker, own_names.map(|name| (feeder_key(&file.feeder, name), name)));
    let rates = [Some(&file.tariff.import), Some(&file.tariff.export)];
    checker.check_price_knowledge("tariff", &file.tariff.knowledge, rates);
    own_columns.uncertain_prices =
        UncertainPrices::gather(checker, &mut columns, "tariff", &file.tariff.knowledge, rates);
    let is_used = |name: &String| columns.read.contains_key(name) || columns.set.is_none() || feeder.is_none();
    let parties = agent_data.iter().chain([&own_columns]);
    let forecast: BTreeSet<&str> = parties.clone().flat_map(Measurements::forecast_columns).collect();
    let is_forecast = |name: &str| forecast.contains(name) || !checker.problems.is_empty();
    let unused = file.forecast_columns.keys().filter(|name| !is_used(name));
    let unused = unused.map(|name| (name, format!("forecast_columns.{name}")));
    let untabled = tabled.by_column.iter().filter(|(name, _)| !is_forecast(name));
    for (name, at) in Vec::from_iter(unused.chain(untabled.map(|(name, (at, _))| (name, at.clone())))) {
        let help = did_you_mean(
            closest(name, forecast.iter().copied()),
            "name a column that a device or an uncertain price follows",
        );
        checker.report(&at, format!("nothing follows the column \"{name}\""), help);
    }
    file_warnings.extend(tabled.review(checker, file, parties));
    let grid = grid?;
    let import_prices = columns.prices(checker, "tariff.import", &file.tariff.import, &grid);
    let export_prices = columns.prices(checker, "tariff.export", &file.tariff.export, &grid);

    let islanding = file.grid_outage.as_ref().and_then(|table| {
        table.resolve(checker, file, feeder.as_ref()?, &grid, import_prices.as_deref().unwrap_or_default())
    });
    checker.check_peak_terms("tariff", &file.tariff.terms, &grid);
    let grid_kg_per_kwh = file.emissions.of_grid(checker, &mut columns, &grid)?;

    let study_name = path.file_name().unwrap_or_default().to_string_lossy();
    let included = feeder.iter().flat_map(|read| &read.included).map(String::as_str);
    let series_names = series_files.iter().map(|series| series.file.as_str());
    let event_files = file.microgrid.iter().flat_map(Microgrid::devices).filter_map(|device| device.file());
    let rate_files = file.microgrid.iter().filter_map(|microgrid| microgrid.tariff.as_ref()?.utility.file.as_deref());
    let forecast_files = file.forecast_table.iter().map(|table| table.file.as_str());
    let others = included.chain(series_names).chain(event_files).chain(rate_files).chain(forecast_files);
    let names: Vec<&str> = [&*study_name, &file.feeder.file].into_iter().chain(others).collect();
    let inputs = if checker.problems.is_empty() { hashes(folder, names.into_iter(), checker) } else { Vec::new() };
    let StudyFeeder { feeder, included, line_lengths_km, .. } = feeder?;
    own_columns.known.extend(source_columns(&feeder, &file.feeder, &grid));
    // The shapes are columns by now.
    let feeder = feeder.without_shapes();
    own_columns.known.extend(clock_column(&feeder, &grid));
    let switched = switching.iter().flat_map(|own| own.switched_buses(&feeder, islanding.is_some()));
    let area_buses = file.peer.resolve(checker, &feeder, &members, &Vec::from_iter(switched));
    let mut data = CoordinatorData {
        line_lengths_km,
        area_buses,
        members,
        feeder,
        rules: file.feeder.rules(),
        own_units,
        columns: own_columns,
        import_prices: import_prices?,
        export_prices: export_prices?,
        peak_terms: file.tariff.terms.clone(),
        emission_price: grid_kg_per_kwh.map(|kg| kg.cost(file.emissions.price_per_kg.unwrap_or_default())),
        grid_kg_per_kwh,
        islanding,
        switching,
        has_own_forecasts: !file.forecast_columns.is_empty() || !file.forecast_table.is_empty(),
        is_feeder_one_file: included.is_empty(),
        overrides: Vec::new(),
        doubts: Vec::new(),
        series: columns.review(checker.document, &file.microgrid, &grid),
        interpolated_values: columns.read.values().flatten().map(|column| column.interpolated).sum(),
        inputs: checker.problems.is_empty().then_some(inputs)?,
    };
    let microgrids = currency::with_default_costs(&microgrids, &agent_data, [&data.import_prices, &data.export_prices]);
    data.doubts = currency::doubts(checker.document, &microgrids, &agent_data, &data.import_prices);
    data.doubts.extend(file_warnings);
    Some(Study { feeder_failures, ..divide(path, file, grid, data, &microgrids, agent_data) })
}

/// Each input file's name and hash, for the provenance.
fn hashes<'a>(folder: &Path, names: impl Iterator<Item = &'a str>, checker: &mut Checker) -> Vec<(String, String)> {
    let mut hashes = Vec::new();
    for name in names {
        match read_bytes(&named_file(folder, name), u64::MAX - 1) {
            Ok(bytes) => hashes.push((name.to_owned(), sha256(&bytes))),
            Err(problem) => checker.problems.push(problem),
        }
    }
    hashes
}

fn divide(
    path: &Path,
    file: &StudyFile,
    grid: TimeGrid,
    data: CoordinatorData,
    microgrids: &[Microgrid],
    of_agents: Vec<Measurements>,
) -> Study {
    let shared =
        (&data.feeder, &data.area_buses, &data.own_units, &data.columns, &data.import_prices, &data.export_prices);
    let terms = (&data.peak_terms, &data.grid_kg_per_kwh, file.emissions.price_per_kg, &data.islanding);
    let series: Vec<String> = of_agents.iter().map(fingerprint).collect();
    let mut study_id = fingerprint(&(shared, terms, &file.time, &file.learning, microgrids, series));
    // A study that sets no rules keeps the id under which its unfinished runs were saved.
    if data.rules != FeederRules::default() {
        study_id = fingerprint(&(study_id, data.rules));
    }
    if let Some(switching) = &data.switching {
        study_id = fingerprint(&(study_id, switching));
    }
    let agent = |(microgrid, data): (&Microgrid, Measurements)| {
        let emission_price_per_kg = microgrid.emission_price_per_kg.or(file.emissions.price_per_kg);
        let settings = AgentSettings {
            format: FORMAT,
            study_id: study_id.clone(),
            wait_seconds: file.deployment.wait_seconds,
            silence_seconds: file.deployment.silence_seconds,
            time: file.time.clone(),
            forecast: file.forecast.clone(),
            learning: file.learning,
            microgrid: Microgrid { emission_price_per_kg, ..microgrid.clone() },
        };
        Part { settings, data, grid: grid.clone() }
    };
    let agents = microgrids.iter().zip(of_agents).map(agent).collect();
    let settings = CoordinatorSettings {
        format: FORMAT,
        study_id,
        name: file.name.clone().unwrap_or_else(|| path.file_stem().unwrap_or_default().to_string_lossy().into()),
        currency: file.currency.clone(),
        seed: file.seed,
        band_pu: [file.feeder.v_min_pu, file.feeder.v_max_pu],
        time: file.time.clone(),
        control: file.control.clone(),
        forecast: file.forecast.clone(),
        communication: file.communication.clone(),
        deployment: file.deployment.clone(),
        settlement: file.settlement.clone(),
    };
    let coordinator = Part { settings, data, grid };
    Study {
        coordinator,
        agents,
        sizing: file.sizing.clone(),
        reliability: file.reliability.clone(),
        feeder_failures: None,
    }
}
