//! The objects that a script has made, and how a statement edits one.

use std::any::Any;
use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::rc::Rc;

use mmgsim_input::{Problem, closest, did_you_mean};

use super::build::Builder;
use super::files::Files;
use super::objects::{CLASSES, Class, Ignored};
use super::options::Options;
use super::refusal::{Refusal, Result, refuse};
use super::tokens::{Argument, Variables};
use super::value::{Value, abbreviated};

/// Room for the most branches and buses that a feeder may have, with a few loads on each bus.
const MAX_OBJECTS: usize = 1_000_000;

/// A line of a file.
#[derive(Clone)]
pub struct Place {
    pub file: Rc<Path>,
    pub line: usize,
}

impl Place {
    pub fn problem(&self, refusal: Refusal) -> Problem {
        Problem::new(&self.file, refusal.message).at_line(self.line).help(refusal.help)
    }
}

impl std::fmt::Display for Place {
    /// Without the folder, since it may end up in a bundle.
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{}, line {}", self.file.file_name().unwrap_or_default().display(), self.line)
    }
}

/// What a class does with its properties. They act from left to right, and many have side effects.
pub trait Properties: Clone + 'static {
    /// `property` is its full name in lower case. One that cannot change a power flow is passed over.
    fn set(&mut self, property: &str, value: &Value, edit: &mut Edit) -> Result<()>;

    /// After each statement that edits it.
    fn end_edit(&mut self, _edit: &mut Edit) -> Result<()> {
        Ok(())
    }

    /// What `like=` takes from another.
    fn copy(&mut self, other: &Self) {
        *self = other.clone();
    }

    /// Adds it to the feeder, if it is a part of the circuit.
    fn build(&self, _entry: &Entry, _builder: &mut Builder) -> Result<()> {
        Ok(())
    }
}

/// [`Properties`], for an object of any class.
pub trait Object: Any {
    fn apply(&mut self, property: &str, value: &Value, edit: &mut Edit) -> Result<()>;
    fn finish(&mut self, edit: &mut Edit) -> Result<()>;
    fn add_to(&self, entry: &Entry, builder: &mut Builder) -> Result<()>;
}

impl<T: Properties> Object for T {
    fn apply(&mut self, property: &str, value: &Value, edit: &mut Edit) -> Result<()> {
        match property {
            "like" => {
                let other = edit.catalog.require(edit.class, value)?;
                edit.catalog.entries[other].get().into_iter().for_each(|other| self.copy(other));
                edit.common.base_hz = edit.catalog.entries[other].common.base_hz;
                edit.common.is_enabled = true;
            }
            "enabled" => edit.common.is_enabled = value.is_yes(),
            "basefreq" => edit.common.base_hz = edit.positive(value)?,
            "usermodel" | "shaftmodel" | "dynadll" if value.lower_case() != "none" => {
                return refuse("a user-written library is never loaded", "use one of the built-in models");
            }
            _ => self.set(property, value, edit)?,
        }
        Ok(())
    }

    fn finish(&mut self, edit: &mut Edit) -> Result<()> {
        self.end_edit(edit)
    }

    fn add_to(&self, entry: &Entry, builder: &mut Builder) -> Result<()> {
        self.build(entry, builder)
    }
}

/// What objects of every class have.
#[derive(Clone, Default)]
pub struct Common {
    /// By terminal, with their nodes. Empty where none was given.
    pub buses: Vec<String>,
    pub is_enabled: bool,
    /// The frequency at which its reactances are given.
    pub base_hz: f64,
    /// It was last opened with no terminal given, for which OpenDSS takes whichever it used last.
    pub is_open_at_any_end: bool,
    /// Whether a conductor of a terminal is open, both from 0. No conductor means the phases that are not listed.
    switched: BTreeMap<(usize, Option<usize>), bool>,
}

impl Common {
    pub fn switch(&mut self, terminal: usize, conductor: Option<usize>, opens: bool) {
        if conductor.is_none() {
            self.switched.retain(|(other, _), _| *other != terminal);
        }
        self.switched.insert((terminal, conductor), opens);
    }

    pub fn is_open(&self, terminal: usize, conductor: usize, phases: usize) -> bool {
        let of_phases = || self.switched.get(&(terminal, None)).filter(|_| conductor < phases);
        self.switched.get(&(terminal, Some(conductor))).or_else(of_phases) == Some(&true)
    }

    /// The terminals at which a conductor may be open.
    pub fn opened_terminals(&self) -> impl Iterator<Item = usize> {
        self.switched.iter().filter(|(_, is_open)| **is_open).map(|((terminal, _), _)| *terminal)
    }
}

pub struct Entry {
    pub class: &'static str,
    pub name: String,
    /// Where it is defined.
    pub place: Place,
    pub common: Common,
    pub object: Box<dyn Object>,
}

impl Entry {
    /// Such as `line.650632`.
    pub fn id(&self) -> String {
        format!("{}.{}", self.class, self.name)
    }

    /// Its id, and where it is defined.
    pub fn label(&self) -> String {
        format!("{} ({})", self.id(), self.place)
    }

    pub fn problem(&self, refusal: Refusal) -> Problem {
        self.place.problem(refusal.about(self.id()))
    }

    pub fn get<T: Any>(&self) -> Option<&T> {
        (&*self.object as &dyn Any).downcast_ref()
    }

    pub fn get_mut<T: Any>(&mut self) -> Option<&mut T> {
        (&mut *self.object as &mut dyn Any).downcast_mut()
    }
}

/// All that setting a property may read or change, other than the object itself.
pub struct Edit<'a> {
    class: &'static str,
    pub common: &'a mut Common,
    pub catalog: &'a Catalog,
    pub files: &'a mut Files,
    pub variables: &'a Variables,
    /// Another object that this edit changes, once it is over.
    pub side_effects: &'a mut Vec<SideEffect>,
}

pub type SideEffect = Box<dyn FnOnce(&mut Catalog)>;

impl<'a> Edit<'a> {
    pub fn number(&self, value: &Value) -> Result<f64> {
        value.number(self.variables)
    }

    pub fn positive(&self, value: &Value) -> Result<f64> {
        let number = self.number(value)?;
        if number > 0.0 { Ok(number) } else { refuse(format!("{number} is not above 0"), "check the figure") }
    }

    pub fn count(&self, value: &Value) -> Result<usize> {
        value.count(self.variables)
    }

    /// Just `count` numbers, of which those left out are 0.
    pub fn numbers(&mut self, value: &Value, count: usize) -> Result<Vec<f64>> {
        let mut numbers = self.files.numbers(value, count, self.variables)?;
        numbers.resize(count, 0.0);
        Ok(numbers)
    }

    pub fn set_bus(&mut self, terminal: usize, value: &Value) {
        let buses = &mut self.common.buses;
        buses.resize(buses.len().max(terminal + 1), String::new());
        buses[terminal] = value.lower_case();
    }

    /// The object of `class` that `name` names, and its place in the catalogue.
    pub fn find<T: Any>(&self, class: &'static str, name: &Value) -> Result<(usize, &'a T)> {
        let place = self.catalog.require(class, name)?;
        let object = self.catalog.entries[place].get();
        object.map(|object| (place, object)).ok_or_else(|| Refusal::new("an object cannot name itself", "name another"))
    }

    /// Likewise, where `none` stands for no object.
    pub fn find_optional<T: Any>(&self, class: &'static str, name: &Value) -> Result<Option<(usize, &'a T)>> {
        (name.lower_case() != "none").then(|| self.find(class, name)).transpose()
    }

    /// The place of the object that `CLASS.NAME` names.
    pub fn find_element(&self, id: &Value) -> Result<usize> {
        let id = id.lower_case();
        let Some((class, name)) = id.split_once('.') else {
            return refuse(format!("\"{id:.60}\" names no class"), "write the class too, as in Line.650632");
        };
        self.catalog.require(class_named(class)?.name, &Value { text: name.into(), is_quoted: false })
    }
}

/// The objects, in the order in which they were made.
#[derive(Default)]
pub struct Catalog {
    pub entries: Vec<Entry>,
    places: HashMap<&'static str, HashMap<String, usize>>,
    /// Each class's property names, once they have been needed.
    properties: HashMap<&'static str, Rc<[&'static str]>>,
}

pub fn class_named(name: &str) -> Result<&'static Class> {
    CLASSES.iter().find(|class| class.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
        let meant = closest(name, CLASSES.iter().map(|class| class.name));
        let help = did_you_mean(meant, "docs/opendss.md lists the classes");
        Refusal::new(format!("there is no class \"{name:.60}\""), help)
    })
}

impl Catalog {
    pub fn place(&self, class: &str, name: &str) -> Option<usize> {
        self.places.get(class)?.get(name).copied()
    }

    fn require(&self, class: &'static str, name: &Value) -> Result<usize> {
        let name = name.lower_case();
        let refusal = || Refusal::new(format!("there is no {class} \"{name:.60}\""), "define it before this line");
        self.place(class, &name).ok_or_else(refusal)
    }

    pub fn add(&mut self, class: &'static Class, name: String, place: Place, options: &Options) -> Result<usize> {
        if self.entries.len() == MAX_OBJECTS {
            return refuse(format!("the script makes more than {MAX_OBJECTS} objects"), "cut the feeder down");
        }
        self.places.entry(class.name).or_default().insert(name.clone(), self.entries.len());
        self.properties.entry(class.name).or_insert_with(|| class.properties.split_whitespace().collect());
        let common = Common { is_enabled: true, base_hz: options.base_hz, ..Common::default() };
        self.entries.push(Entry { class: class.name, name, place, common, object: (class.make)(options) });
        Ok(self.entries.len() - 1)
    }

    /// Applies one statement's arguments to an object.
    pub fn edit(
        &mut self,
        place: usize,
        arguments: &[Argument],
        files: &mut Files,
        variables: &Variables,
    ) -> Result<()> {
        let entry = &mut self.entries[place];
        let class = entry.class;
        let mut object = std::mem::replace(&mut entry.object, Box::new(Ignored));
        let mut common = entry.common.clone();
        let mut side_effects = Vec::new();
        let mut edit =
            Edit { class, common: &mut common, catalog: self, files, variables, side_effects: &mut side_effects };
        let outcome = apply_all(&mut *object, &self.properties[class], arguments, &mut edit);
        let entry = &mut self.entries[place];
        (entry.object, entry.common) = (object, common);
        side_effects.into_iter().for_each(|side_effect| side_effect(self));
        outcome.map_err(|refusal| refusal.about(self.entries[place].id()))
    }
}

/// A bare value goes to the property after the last one. A class that lists no properties heeds only `enabled`.
fn apply_all(object: &mut dyn Object, properties: &[&str], arguments: &[Argument], edit: &mut Edit) -> Result<()> {
    let mut next = 0;
    for Argument { name, value } in arguments {
        if properties.is_empty() {
            if name.is_some_and(|name| name.len() > 1 && abbreviated(name, &["enabled"]).is_some()) {
                edit.common.is_enabled = value.is_yes();
            }
            continue;
        }
        let place =
            name.map_or(Some(next).filter(|next| *next < properties.len()), |name| abbreviated(name, properties));
        let Some(place) = place else {
            let meant = name.and_then(|name| closest(&name.to_lowercase(), properties.iter().copied()));
            let message = match name {
                Some(name) => format!("there is no property \"{name:.60}\""),
                None => format!("no property is left for \"{:.60}\"", value.text),
            };
            return refuse(message, did_you_mean(meant, "write each value as property=value"));
        };
        object.apply(properties[place], value, edit).map_err(|refusal| refusal.about(properties[place]))?;
        next = place + 1;
    }
    object.finish(edit)
}
