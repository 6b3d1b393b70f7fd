//! Seeded scenarios with the papers' parameters, and metro networks of any size.

mod metro;
mod papers;
mod parts;

use std::collections::BTreeMap;

use rand::SeedableRng;

use crate::model::{Refusal, figure};
use crate::wire::v1;
use parts::Random;

type Generated = Result<v1::Scenario, Refusal>;

/// A family of scenarios.
pub struct Family {
    pub name: &'static str,
    pub about: &'static str,
    /// Each setting with its default. Every family also takes `seed`.
    pub settings: &'static [(&'static str, &'static str)],
    build: fn(&Settings, &mut Random) -> Generated,
}

pub const FAMILIES: &[Family] = &[
    Family {
        name: "metro",
        about: "edge tasks on access rings, aggregation rings and a core mesh",
        settings: &[("sites", "256"), ("count", "2000"), ("protection", "dedicated")],
        build: metro::tasks,
    },
    Family {
        name: "mixed",
        about: "all five kinds on one metro network",
        settings: &[("sites", "128"), ("count", "600"), ("protection", "dedicated")],
        build: metro::mixed,
    },
    Family {
        name: "tasks",
        about: "Yang et al.: tasks on a random graph",
        settings: &[("nodes", "25"), ("count", "100"), ("degree", "5"), ("protection", "none")],
        build: papers::tasks,
    },
    Family {
        name: "cells",
        about: "Mharsi and Hadji: antennas and pools on a square of `side` km",
        settings: &[("count", "100"), ("pools", "20"), ("side", "20"), ("protection", "none")],
        build: papers::cells,
    },
    Family {
        name: "splits",
        about: "Garcia-Saavedra et al.: base stations with two services each, on a metro network",
        settings: &[
            ("count", "200"),
            ("service_mbps", "3"),
            ("cost_per_gbps", "0.01"),
            ("cu_cpu", "75"),
            ("cus", "1"),
        ],
        build: metro::splits,
    },
    Family {
        name: "chains",
        about: "Bhamare et al.: baseband functions on clouds that hold `room` times the cpu asked for",
        settings: &[
            ("count", "500"),
            ("clouds", "5"),
            ("stations", "50"),
            ("length", "1"),
            ("room", "1.3"),
            ("degradation", "0"),
        ],
        build: papers::chains,
    },
    Family {
        name: "offloads",
        about: "Tajallifar et al.: devices around four radios, with six hosts behind them",
        settings: &[("count", "30"), ("deadline_ms", "20"), ("bits", "100000"), ("cycles", "1000000")],
        build: papers::offloads,
    },
    Family {
        name: "tiers",
        about: "Tajallifar et al., Table IV: three classes of ten devices on three tiers of hosts",
        settings: &[("cpu", "10")],
        build: papers::tiers,
    },
];

/// `recipe` is a family's name followed by settings, such as `tasks nodes=40 count=200 seed=7`.
pub fn scenario(recipe: &str) -> Result<v1::Scenario, Refusal> {
    let mut words = recipe.split_whitespace();
    let name = words.next().unwrap_or_default();
    let family = FAMILIES.iter().find(|family| family.name == name).ok_or_else(|| {
        let names: Vec<_> = FAMILIES.iter().map(|family| family.name).collect();
        Refusal::invalid("", format!("{name:?} is not a family; choose from {}", names.join(", ")))
    })?;
    let mut settings = Settings(family.settings.iter().copied().chain([("seed", "1")]).collect());
    for word in words {
        let known = settings.0.keys().copied().collect::<Vec<_>>().join(", ");
        let (key, value) =
            word.split_once('=').ok_or_else(|| Refusal::invalid("", format!("{word:?} is not KEY=VALUE")))?;
        let unknown = || Refusal::invalid("", format!("{name} has no setting {key:?}; it has {known}"));
        *settings.0.get_mut(key).ok_or_else(unknown)? = value;
    }
    let seed =
        settings.0["seed"].parse().map_err(|_| Refusal::invalid("seed", "give a whole number from 0 up"))?;
    (family.build)(&settings, &mut Random::seed_from_u64(seed))
}

struct Settings<'a>(BTreeMap<&'a str, &'a str>);

impl Settings<'_> {
    fn number(&self, key: &str, low: f64, high: f64) -> Result<f64, Refusal> {
        let number = self.0[key].parse().ok().filter(|number| (low..=high).contains(number));
        let remedy = || {
            format!(
                "{:?} is not allowed; give a number from {} to {}",
                self.0[key],
                figure(low),
                figure(high)
            )
        };
        number.ok_or_else(|| Refusal::invalid(key, remedy()))
    }

    fn count(&self, key: &str, low: usize, high: usize) -> Result<usize, Refusal> {
        let number = self.number(key, low as f64, high as f64)?;
        if number.fract() == 0.0 {
            Ok(number as usize)
        } else {
            Err(Refusal::invalid(key, "give a whole number"))
        }
    }

    fn protection(&self) -> Result<v1::Protection, Refusal> {
        match self.0["protection"] {
            "none" => Ok(v1::Protection::Unspecified),
            "dedicated" => Ok(v1::Protection::Dedicated),
            "shared" => Ok(v1::Protection::Shared),
            other => Err(Refusal::invalid(
                "protection",
                format!("{other:?} is unknown; use none, dedicated or shared"),
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_family_makes_a_valid_scenario_that_depends_on_its_seed_alone() {
        for Family { name, .. } in FAMILIES {
            let made = scenario(name).unwrap();
            assert!(!crate::wire::read_scenario(&made).unwrap().demands.is_empty(), "{name}");
            assert_eq!(made, scenario(&format!("{name} seed=1")).unwrap(), "{name}");
            assert_ne!(made, scenario(&format!("{name} seed=2")).unwrap(), "{name}");
        }
    }

    #[test]
    fn a_bad_setting_is_named() {
        assert_eq!(scenario("tasks nodes=1").unwrap_err().field, "nodes");
        assert!(scenario("tasks node=9").unwrap_err().message.contains("it has count, degree, nodes"));
    }
}
