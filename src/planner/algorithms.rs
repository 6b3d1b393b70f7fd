//! Which algorithm plans each kind.

use std::collections::BTreeMap;

use super::planner_for;
use crate::model::{Kind, Refusal, Within};

pub const AUTO: &str = "auto";

/// `auto` for every kind, unless another is chosen.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Algorithms(BTreeMap<Kind, &'static str>);

impl Algorithms {
    /// Each choice is `KIND=NAME`, or a name alone for every kind in `present` that has such an algorithm.
    pub fn parse(choices: &[String], present: &[Kind]) -> Result<Self, Refusal> {
        let mut chosen = Self::default();
        for (index, choice) in choices.iter().enumerate() {
            chosen.choose(choice, present).within_item("algorithms", index)?;
        }
        Ok(chosen)
    }

    pub fn only(kind: Kind, name: &'static str) -> Self {
        Self([(kind, name)].into())
    }

    pub fn of(&self, kind: Kind) -> &'static str {
        self.0.get(&kind).copied().unwrap_or(AUTO)
    }

    fn choose(&mut self, choice: &str, present: &[Kind]) -> Result<(), Refusal> {
        let (kinds, name) = match choice.split_once('=') {
            Some((kind, name)) => {
                let known = Kind::ALL.map(Kind::name).join(", ");
                let unknown =
                    || Refusal::invalid("", format!("{kind:?} is not a kind; the kinds are {known}"));
                (vec![Kind::from_name(&kind.replace('-', "_")).ok_or_else(unknown)?], name)
            }
            None if present.is_empty() => (Kind::ALL.to_vec(), choice),
            None => (present.to_vec(), choice),
        };
        let offered = |kind| planner_for(kind).algorithms();
        let matches = kinds
            .iter()
            .filter_map(|&kind| Some((kind, *offered(kind).iter().find(|&&known| known == name)?)));
        let matches: Vec<_> = matches.collect();
        if matches.is_empty() {
            let menus: Vec<_> =
                kinds.iter().map(|&kind| format!("{kind} has {}", offered(kind).join(", "))).collect();
            return Err(Refusal::invalid(
                "",
                format!("no algorithm {name:?} fits these demands; {}", menus.join("; ")),
            ));
        }
        self.0.extend(matches);
        Ok(())
    }
}
