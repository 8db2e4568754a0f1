//! A JSON Schema, flattened into the plain alternatives that a value may take.

use serde_json::{Map, Value};

/// One form that a value may take, with references and unions resolved.
#[derive(Clone, Default)]
pub(crate) struct Shape<'s> {
    /// The JSON Schema type. None allows any.
    pub kind: Option<&'s str>,
    /// The only values allowed, unless empty.
    pub choices: Vec<&'s Value>,
    pub description: Option<&'s str>,
    pub properties: Vec<(&'s str, &'s Value)>,
    pub required: Vec<&'s str>,
    /// The schema of keys that `properties` does not list; `false` forbids them.
    pub other_keys: Option<&'s Value>,
    pub prefix_items: &'s [Value],
    pub items: Option<&'s Value>,
    /// The schemas that all hold, outermost first.
    parts: Vec<&'s Map<String, Value>>,
}

/// Every form that `schema` allows, apart from null, which TOML cannot write.
pub(crate) fn alternatives<'s>(root: &'s Value, schema: &'s Value) -> Vec<Shape<'s>> {
    narrow(root, schema, vec![Shape::default()])
}

fn narrow<'s>(root: &'s Value, schema: &'s Value, mut shapes: Vec<Shape<'s>>) -> Vec<Shape<'s>> {
    let Some(part) = schema.as_object() else {
        return if *schema == false { Vec::new() } else { shapes };
    };
    let list = |keyword| part.get(keyword).and_then(Value::as_array);
    shapes.iter_mut().for_each(|shape| shape.absorb(part));
    if let Some(kinds) = part.get("type") {
        let kinds = kinds.as_array().map_or(std::slice::from_ref(kinds), Vec::as_slice);
        let kinds = kinds.iter().filter_map(Value::as_str).filter(|kind| *kind != "null");
        shapes = kinds
            .flat_map(|kind| shapes.iter().map(move |shape| Shape { kind: Some(kind), ..shape.clone() }))
            .collect();
    }
    let target = part.get("$ref").and_then(Value::as_str).and_then(|link| root.pointer(link.strip_prefix('#')?));
    for conjunct in target.into_iter().chain(list("allOf").into_iter().flatten()) {
        shapes = narrow(root, conjunct, shapes);
    }
    for union in [list("anyOf"), list("oneOf")].into_iter().flatten() {
        shapes = union.iter().flat_map(|branch| narrow(root, branch, shapes.clone())).collect();
    }
    shapes.retain(|shape| shape.choices.is_empty() || shape.choices.iter().any(|choice| !choice.is_null()));
    shapes
}

impl<'s> Shape<'s> {
    fn absorb(&mut self, part: &'s Map<String, Value>) {
        for (keyword, value) in part {
            match (keyword.as_str(), value) {
                ("const", _) => self.choices = vec![value],
                ("enum", Value::Array(choices)) => self.choices = choices.iter().collect(),
                ("description", Value::String(text)) => self.description = self.description.or(Some(text)),
                ("properties", Value::Object(map)) => self.properties.extend(map.iter().map(|(k, v)| (k.as_str(), v))),
                ("required", Value::Array(keys)) => self.required.extend(keys.iter().filter_map(Value::as_str)),
                ("additionalProperties" | "unevaluatedProperties", _) => {
                    self.other_keys = self.other_keys.or(Some(value))
                }
                ("patternProperties", Value::Object(map)) => self.other_keys = map.values().next(),
                ("prefixItems", Value::Array(items)) => self.prefix_items = items,
                ("items", _) => self.items = Some(value),
                _ => {}
            }
        }
        self.parts.push(part);
    }

    /// A numeric keyword, such as `minimum`.
    pub fn bound(&self, keyword: &str) -> Option<f64> {
        self.parts.iter().find_map(|part| part.get(keyword)?.as_f64())
    }

    pub fn property(&self, key: &str) -> Option<&'s Value> {
        self.properties.iter().find(|(name, _)| *name == key).map(|(_, schema)| *schema)
    }

    /// Whether `value` is of this type, whatever it holds.
    pub fn has_kind_of(&self, value: &Value) -> bool {
        match (self.kind, value) {
            (_, Value::Null) => false,
            (Some("integer"), Value::Number(number)) => number.as_f64().is_some_and(|number| number.fract() == 0.0),
            (None, _)
            | (Some("number"), Value::Number(_))
            | (Some("string"), Value::String(_))
            | (Some("boolean"), Value::Bool(_))
            | (Some("array"), Value::Array(_))
            | (Some("object"), Value::Object(_)) => true,
            _ => false,
        }
    }

    /// The range in words, if `number` lies outside it.
    pub fn range_missed_by(&self, number: f64) -> Option<String> {
        let format = self.parts.iter().find_map(|part| part.get("format")?.as_str());
        let widest = match format {
            Some("uint32") => f64::from(u32::MAX),
            Some("int32") => f64::from(i32::MAX),
            Some("uint" | "uint64") => u64::MAX as f64,
            Some("int" | "int64") => i64::MAX as f64,
            _ => f64::INFINITY,
        };
        let limits = [
            self.bound("minimum").map(|limit| ("at least", limit, number >= limit)),
            self.bound("exclusiveMinimum").map(|limit| ("above", limit, number > limit)),
            self.bound("maximum").map(|limit| ("at most", limit, number <= limit)),
            self.bound("exclusiveMaximum").map(|limit| ("below", limit, number < limit)),
        ];
        if limits.iter().flatten().all(|(_, _, kept)| *kept) {
            return (number.abs() > widest).then(|| format!("at most {widest} in size"));
        }
        let words: Vec<String> = limits.iter().flatten().map(|(word, limit, _)| format!("{word} {limit}")).collect();
        Some(words.join(" and "))
    }

    /// A number inside the range.
    pub fn allowed_number(&self) -> f64 {
        let low = self.bound("minimum").or(self.bound("exclusiveMinimum"));
        let high = self.bound("maximum").or(self.bound("exclusiveMaximum"));
        let middle = low.zip(high).map(|(low, high)| low.midpoint(high));
        let tries = [Some(0.0), Some(1.0), low, high, middle, low.map(|low| low + 1.0), high.map(|high| high - 1.0)];
        tries.into_iter().flatten().find(|number| self.range_missed_by(*number).is_none()).unwrap_or(0.0)
    }

    /// What may be written, in words.
    pub fn in_words(&self) -> Vec<String> {
        if !self.choices.is_empty() {
            return self.choices.iter().filter(|choice| !choice.is_null()).map(ToString::to_string).collect();
        }
        let words = match self.kind {
            Some("integer") => "a whole number",
            Some("number") => "a number",
            Some("string") => "text in quotes",
            Some("boolean") => "true or false",
            Some("array") => "a list",
            Some("object") => "a table",
            _ => "a finite value",
        };
        vec![words.to_owned()]
    }
}
