//! The tree that every format is parsed into. Each value knows where it was written.

use serde::{Serialize, Serializer};

use super::fault::{Fault, Place, quoted};

#[derive(Clone, Debug, Default)]
pub struct Value {
    pub at: Place,
    pub data: Data,
}

#[derive(Clone, Debug, Default)]
pub enum Data {
    #[default]
    Null,
    Bool(bool),
    Number(f64),
    Text(String),
    List(Vec<Value>),
    Map(Vec<Member>),
}

#[derive(Clone, Debug)]
pub struct Member {
    pub key: String,
    pub key_at: Place,
    pub value: Value,
}

/// Building and editing.
impl Value {
    pub fn new(at: Place, data: Data) -> Self {
        Self { at, data }
    }

    /// A map with no members yet.
    pub fn record(at: Place) -> Self {
        Self::new(at, Data::Map(Vec::new()))
    }

    /// The member under `key`, which is added as an empty record if it is missing.
    pub fn entry(&mut self, key: &str, at: Place) -> &mut Value {
        if !matches!(self.data, Data::Map(_)) {
            self.data = Data::Map(Vec::new());
        }
        let Data::Map(members) = &mut self.data else { unreachable!("it was just made a map") };
        let index = members.iter().rposition(|member| member.key == key).unwrap_or_else(|| {
            members.push(Member { key: key.into(), key_at: at, value: Value::record(at) });
            members.len() - 1
        });
        &mut members[index].value
    }

    pub fn set(&mut self, key: &str, value: Value) {
        let at = value.at;
        *self.entry(key, at) = value;
    }

    /// Sets a member that was worked out, not read. It takes the record's own place.
    pub fn put(&mut self, key: &str, data: Data) {
        self.set(key, Value::new(self.at, data));
    }

    pub fn take(&mut self, key: &str) -> Option<Value> {
        let Data::Map(members) = &mut self.data else { return None };
        let index = members.iter().rposition(|member| member.key == key)?;
        Some(members.remove(index).value)
    }

    pub fn take_items(&mut self, key: &str) -> Vec<Value> {
        match self.take(key).map(|value| value.data) {
            Some(Data::List(items)) => items,
            _ => Vec::new(),
        }
    }

    /// Lays `other` over this value, member by member. Returns whether that changed anything already set.
    pub fn overlay(&mut self, other: Value) -> bool {
        let Data::Map(members) = other.data else {
            let changed = serde_json::to_string(self).ok() != serde_json::to_string(&other).ok();
            *self = other;
            return changed;
        };
        members.into_iter().fold(false, |changed, Member { key, value, .. }| {
            let was_set = self.has(&key);
            (self.entry(&key, value.at).overlay(value) && was_set) || changed
        })
    }
}

/// Looking.
impl Value {
    pub fn members(&self) -> &[Member] {
        if let Data::Map(members) = &self.data { members } else { &[] }
    }

    pub fn has(&self, key: &str) -> bool {
        self.members().iter().any(|member| member.key == key)
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.find(|own| own == key)
    }

    /// The last member whose key is wanted. One that is null counts as missing.
    pub fn find(&self, wanted: impl Fn(&str) -> bool) -> Option<&Value> {
        let member = self.members().iter().rfind(|member| wanted(&member.key))?;
        (!matches!(member.value.data, Data::Null)).then_some(&member.value)
    }

    pub fn need(&self, key: &str) -> Result<&Value, Fault> {
        self.get(key).ok_or_else(|| self.at.fault(format!("this entry has no {key:?}")))
    }

    /// The items of a list. Anything else is a list of one, as GML and XML cannot tell the two apart.
    pub fn items(&self) -> &[Value] {
        if let Data::List(items) = &self.data { items } else { std::slice::from_ref(self) }
    }

    /// The items under `key`, if there are any.
    pub fn list(&self, key: &str) -> &[Value] {
        self.get(key).map_or(&[], Value::items)
    }

    /// The value at a path such as `demands[3].task.cpu`, or the nearest one that encloses it.
    pub fn nearest(&self, path: &str) -> &Value {
        let mut value = self;
        for step in path.split(['.', '[', ']']).filter(|step| !step.is_empty()) {
            match step.parse::<usize>().map_or_else(|_| value.get(step), |index| value.items().get(index)) {
                Some(inner) => value = inner,
                None => break,
            }
        }
        value
    }

    pub fn text(&self) -> Option<&str> {
        if let Data::Text(text) = &self.data { Some(text) } else { None }
    }

    /// The text under `key`, or nothing.
    pub fn text_of(&self, key: &str) -> &str {
        self.get(key).and_then(Value::text).unwrap_or_default()
    }
}

/// Converting.
impl Value {
    /// This value as an id, which may have been written as a whole number.
    pub fn name(&self) -> Result<Value, Fault> {
        match &self.data {
            Data::Text(_) => Ok(self.clone()),
            Data::Number(number) if is_whole(*number) => {
                Ok(Value::new(self.at, Data::Text(number.to_string())))
            }
            _ => Err(self.mismatch("text in quotes")),
        }
    }

    /// This value as a number, which may have been written as text.
    pub fn number(&self) -> Result<f64, Fault> {
        match &self.data {
            Data::Number(number) => Ok(*number),
            Data::Text(text) => text.trim().parse().map_err(|_| self.mismatch("a number")),
            _ => Err(self.mismatch("a number")),
        }
    }

    /// A rate or a delay, converted to the API's unit.
    pub fn amount(&self, convert: impl Fn(f64) -> f64) -> Result<Value, Fault> {
        match self.number()? {
            number if (0.0..f64::INFINITY).contains(&number) => {
                Ok(Value::new(self.at, Data::Number(convert(number))))
            }
            _ => Err(self.mismatch("a number that is 0 or more")),
        }
    }

    /// Spreadsheets write true and false in their own language.
    pub fn flag(&self) -> Result<bool, Fault> {
        match &self.data {
            Data::Bool(flag) => Ok(*flag),
            Data::Number(number) if [0.0, 1.0].contains(number) => Ok(*number == 1.0),
            Data::Text(text) => match &*text.trim().to_lowercase() {
                "true" | "yes" | "y" | "1" | "1.0" | "wahr" | "vrai" | "verdadero" | "vero" => Ok(true),
                "false" | "no" | "n" | "0" | "0.0" | "falsch" | "faux" | "falso" => Ok(false),
                _ => Err(self.mismatch("true or false")),
            },
            _ => Err(self.mismatch("true or false")),
        }
    }

    pub fn mismatch(&self, expected: &str) -> Fault {
        let found = match &self.data {
            Data::Null => "null".into(),
            Data::Bool(flag) => flag.to_string(),
            Data::Number(number) => crate::model::figure(*number),
            Data::Text(text) => quoted(text),
            Data::List(_) => "a list".into(),
            Data::Map(_) => "an object".into(),
        };
        self.at.fault(format!("expected {expected}, found {found}"))
    }
}

/// Whether a number is an integer that a float holds exactly.
pub fn is_whole(number: f64) -> bool {
    number.fract() == 0.0 && number.abs() < 1e15
}

/// As proto3 JSON, in which NaN and infinity are strings and a null member is an absent one.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match &self.data {
            Data::Null => out.serialize_unit(),
            Data::Bool(flag) => out.serialize_bool(*flag),
            Data::Number(number) if is_whole(*number) => out.serialize_i64(*number as i64),
            Data::Number(number) if number.is_finite() => out.serialize_f64(*number),
            Data::Number(number) => out.collect_str(number),
            Data::Text(text) => out.serialize_str(text),
            Data::List(items) => out.collect_seq(items),
            Data::Map(members) => {
                let present = members.iter().filter(|member| !matches!(member.value.data, Data::Null));
                out.collect_map(present.map(|member| (&member.key, &member.value)))
            }
        }
    }
}
