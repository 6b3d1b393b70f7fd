//! The API's messages, as their descriptors give them, and the fitting of hand-typed values to them.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use prost::Message as _;
use prost_types::field_descriptor_proto::{Label, Type};
use prost_types::{DescriptorProto, EnumDescriptorProto, FieldDescriptorProto, FileDescriptorSet};
use rustc_hash::FxHashMap;

use super::fault::{Fault, quoted};
use super::value::{Data, Member, Value};
use crate::model::{Refusal, limits};

pub struct Field {
    pub name: String,
    pub shape: Shape,
    pub repeated: bool,
    /// No message that files hold has two `oneof`s, so a flag is enough.
    in_oneof: bool,
}

pub enum Shape {
    Text,
    Flag,
    Number,
    Whole(RangeInclusive<i128>),
    Enum(EnumDescriptorProto),
    Message(String),
    Map(Box<Shape>),
}

static MESSAGES: LazyLock<FxHashMap<String, Vec<Field>>> = LazyLock::new(|| {
    let api = FileDescriptorSet::decode(crate::wire::DESCRIPTORS).expect("the build wrote valid descriptors");
    let enums: Vec<_> = api.file.iter().flat_map(|file| &file.enum_type).collect();
    let describe = |message: &DescriptorProto| {
        let fields = message.field.iter().map(|field| {
            let shape = shape_of(field, message, &enums);
            Field {
                name: field.name().into(),
                repeated: field.label() == Label::Repeated && !matches!(shape, Shape::Map(_)),
                in_oneof: field.oneof_index.is_some() && !field.proto3_optional(),
                shape,
            }
        });
        (message.name().to_string(), fields.collect())
    };
    api.file.iter().flat_map(|file| &file.message_type).map(describe).collect()
});

fn shape_of(field: &FieldDescriptorProto, owner: &DescriptorProto, enums: &[&EnumDescriptorProto]) -> Shape {
    let type_name = field.type_name().rsplit('.').next().unwrap_or_default();
    let is_entry = |nested: &&DescriptorProto| {
        nested.name() == type_name && nested.options.as_ref().is_some_and(|options| options.map_entry())
    };
    match field.r#type() {
        Type::Bool => Shape::Flag,
        Type::Double | Type::Float => Shape::Number,
        Type::Int32 => Shape::Whole(i32::MIN.into()..=i32::MAX.into()),
        Type::Uint32 => Shape::Whole(0..=u32::MAX.into()),
        Type::Uint64 => Shape::Whole(0..=u64::MAX.into()),
        Type::Enum => match enums.iter().find(|known| known.name() == type_name) {
            Some(&known) => Shape::Enum(known.clone()),
            None => Shape::Text,
        },
        Type::Message => match owner.nested_type.iter().find(is_entry) {
            Some(entry) => Shape::Map(Box::new(shape_of(&entry.field[1], entry, enums))),
            None => Shape::Message(type_name.into()),
        },
        _ => Shape::Text,
    }
}

/// A field as a table or a graph's attributes give it: without the message around it.
#[derive(Clone, Copy)]
pub struct Leaf {
    /// Such as `compute` for `cpu`.
    pub parent: Option<&'static str>,
    pub field: &'static Field,
}

/// The fields of a message, with each that is itself one message replaced by that message's fields.
pub fn leaves(message: &str) -> Vec<Leaf> {
    let spread = |field: &'static Field| match &field.shape {
        Shape::Message(inner) if !field.repeated => {
            MESSAGES[inner].iter().map(|inner| Leaf { parent: Some(&field.name), field: inner }).collect()
        }
        _ => vec![Leaf { parent: None, field }],
    };
    MESSAGES[message].iter().flat_map(spread).collect()
}

impl Leaf {
    /// Whether `name` is this leaf's, as `cpu` or as `compute.cpu`.
    pub fn is_called(self, name: &str) -> bool {
        let (name, own) = (squash(name), squash(&self.field.name));
        name == own || self.parent.is_some_and(|parent| name == squash(parent) + &own)
    }

    pub fn set(self, record: &mut Value, mut value: Value) -> Result<(), Fault> {
        self.field.conform(&mut value)?;
        let holder = match self.parent {
            Some(parent) => record.entry(parent, value.at),
            None => record,
        };
        match value.data {
            // Labels may come from several columns.
            Data::Map(_) => drop(holder.entry(&self.field.name, value.at).overlay(value)),
            _ => holder.set(&self.field.name, value),
        }
        Ok(())
    }
}

/// Rewrites `value` as strict proto3 JSON for `message`: the API's own keys, full enum names, no nulls.
pub fn conform(value: &mut Value, message: &str) -> Result<(), Fault> {
    let Data::Map(members) = &mut value.data else { return Err(value.mismatch("an object in { }")) };
    let fields = &MESSAGES[message];
    let mut seen: Vec<&Field> = Vec::new();
    for member in members.iter_mut() {
        let field = (fields.iter().find(|field| field.name == member.key))
            .or_else(|| fields.iter().find(|field| letters(&field.name).eq(letters(&member.key))))
            .ok_or_else(|| unknown_field(member, message))?;
        if matches!(member.value.data, Data::Null) {
            continue;
        }
        let rival = seen.iter().find(|other| other.name == field.name || (other.in_oneof && field.in_oneof));
        if let Some(Field { name, .. }) = rival {
            return Err(member.key_at.fault(format!("{name} is already given; keep one of the two")));
        }
        seen.push(field);
        member.key.clone_from(&field.name);
        field.conform(&mut member.value)?;
    }
    members.retain(|member| !matches!(member.value.data, Data::Null));
    Ok(())
}

impl Field {
    fn conform(&self, value: &mut Value) -> Result<(), Fault> {
        if self.repeated && !matches!(value.data, Data::List(_)) {
            *value = Value::new(value.at, Data::List(vec![std::mem::take(value)]));
        }
        let fit = |value: &mut Value| match &self.shape {
            Shape::Message(message) if matches!(value.data, Data::Map(_)) => conform(value, message),
            shape => shape.conform(value).map_err(|fault| fault.within(&self.name)),
        };
        match &mut value.data {
            Data::List(items) if self.repeated => items.iter_mut().try_for_each(fit),
            _ => fit(value),
        }
    }
}

impl Shape {
    fn conform(&self, value: &mut Value) -> Result<(), Fault> {
        value.data = match (self, &mut value.data) {
            (Self::Text, Data::Text(_)) => return Ok(()),
            (Self::Text, _) => value.name()?.data,
            (Self::Flag, _) => Data::Bool(value.flag()?),
            (Self::Number, _) => Data::Number(value.number()?),
            (Self::Whole(range), _) => Data::Text(whole(value, range)?.to_string()),
            (Self::Enum(choices), _) => Data::Text(choose(value, choices)?.into()),
            (Self::Map(_), Data::Map(members)) if members.len() > limits::LABELS => {
                let refusal = Refusal::over_limit("", "entries", members.len(), limits::LABELS);
                return Err(value.at.fault(refusal.message));
            }
            (Self::Map(shape), Data::Map(members)) => {
                return members.iter_mut().try_for_each(|member| shape.conform(&mut member.value));
            }
            (Self::Map(_) | Self::Message(_), _) => return Err(value.mismatch("an object in { }")),
        };
        Ok(())
    }
}

fn whole(value: &Value, range: &RangeInclusive<i128>) -> Result<i128, Fault> {
    let exact = value.text().and_then(|text| text.parse().ok());
    let rounded = || value.number().ok().filter(|number| number.fract() == 0.0).map(|number| number as i128);
    (exact.or_else(rounded).filter(|number| range.contains(number)))
        .ok_or_else(|| value.mismatch(&format!("a whole number from {} to {}", range.start(), range.end())))
}

/// The full name of an enum value that was given in full, by its short name or by its number.
fn choose<'a>(value: &Value, choices: &'a EnumDescriptorProto) -> Result<&'a str, Fault> {
    let prefix = choices.value[0].name().trim_end_matches("UNSPECIFIED");
    let short = |name: &str| name.trim_start_matches(prefix).replace("UNSPECIFIED", "none").to_lowercase();
    let given = value.text().map(squash);
    let chosen = choices.value.iter().find(|choice| match &given {
        Some(given) => *given == squash(&short(choice.name())) || *given == squash(choice.name()),
        None => value.number().is_ok_and(|number| number == f64::from(choice.number())),
    });
    chosen.map(|choice| choice.name()).ok_or_else(|| {
        let names: Vec<_> = choices.value.iter().map(|choice| short(choice.name())).collect();
        value.mismatch(&format!("one of {}", names.join(", ")))
    })
}

fn unknown_field(member: &Member, message: &str) -> Fault {
    let names = || MESSAGES[message].iter().map(|field| field.name.as_str());
    let nested = leaves(message).into_iter().filter(|leaf| leaf.is_called(&member.key));
    let parents: Vec<_> = nested.filter_map(|leaf| leaf.parent).collect();
    let advice = match closest(&member.key, names()) {
        _ if !parents.is_empty() => format!("it belongs inside {}", parents.join(" or ")),
        Some(name) => format!("did you mean {name:?}?"),
        None => format!("its fields are {}", names().collect::<Vec<_>>().join(", ")),
    };
    member.key_at.fault(format!("{message} has no field {}; {advice}", quoted(&member.key)))
}

/// The name that `given` is most likely a misspelling or a shortening of.
pub fn closest<'a>(given: &str, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let given: String = letters(given).take(64).collect();
    let likeness = |name: &str| {
        let name = squash(name);
        let shortened = given.len() >= 3 && name.starts_with(&given);
        let one_slip = given.len() >= 3 && strsim::damerau_levenshtein(&given, &name) == 1;
        let floor = if shortened || one_slip { 0.7 } else { 0.0 };
        strsim::normalized_damerau_levenshtein(&given, &name).max(floor)
    };
    let alike = names.map(|name| (name, likeness(name))).filter(|(_, likeness)| *likeness >= 0.7);
    alike.min_by(|a, b| b.1.total_cmp(&a.1)).map(|(name, _)| name)
}

/// A name without its case or punctuation: `max_delay_ms`, `maxDelayMs` and `Max delay (ms)` are the same.
pub fn squash(name: &str) -> String {
    letters(name).collect()
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase())
}
