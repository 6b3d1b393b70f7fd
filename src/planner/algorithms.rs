//! Which algorithm plans each kind.

use std::collections::BTreeMap;

use super::planner_for;
use crate::model::{Kind, Refusal, Within};

pub const AUTO: &str = "auto";

/// `auto` for every kind, unless another is chosen.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Algorithms(BTreeMap<Kind, String>);

impl Algorithms {
    /// Each choice is `KIND=NAME`, or a name alone for every kind in `present` that has such an algorithm.
    /// A name may carry a parameter after a colon, as in `dpato:0.3`.
    pub fn parse(choices: &[String], present: &[Kind]) -> Result<Self, Refusal> {
        let mut chosen = Self::default();
        for (index, choice) in choices.iter().enumerate() {
            chosen.choose(choice, present).within_item("algorithms", index)?;
        }
        Ok(chosen)
    }

    #[cfg(test)]
    pub fn only(kind: Kind, name: &str) -> Self {
        Self([(kind, name.into())].into())
    }

    pub fn of(&self, kind: Kind) -> &str {
        self.0.get(&kind).map_or(AUTO, String::as_str)
    }

    fn choose(&mut self, choice: &str, present: &[Kind]) -> Result<(), Refusal> {
        let (kinds, whole_name) = match choice.split_once('=') {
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
        let (name, parameter) =
            whole_name.split_once(':').map_or((whole_name, None), |(name, rest)| (name, Some(rest)));
        let matches: Vec<Kind> =
            kinds.iter().copied().filter(|&kind| offered(kind).contains(&name)).collect();
        if matches.is_empty() {
            let menus: Vec<_> =
                kinds.iter().map(|&kind| format!("{kind} has {}", offered(kind).join(", "))).collect();
            return Err(Refusal::invalid(
                "",
                format!("no algorithm {name:?} fits these demands; {}", menus.join("; ")),
            ));
        }
        for kind in matches {
            parameter.map_or(Ok(()), |parameter| planner_for(kind).check_parameter(name, parameter))?;
            self.0.insert(kind, whole_name.into());
        }
        Ok(())
    }
}

pub(super) fn takes_no_parameter(algorithm: &str) -> Refusal {
    Refusal::invalid("", format!("{algorithm} takes no parameter; leave out the colon and what follows"))
}
