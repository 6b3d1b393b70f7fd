//! The files that a command reads.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::model::{Plan, Scenario};
use crate::wire::{self, v1};

#[derive(clap::Args)]
pub struct Input {
    /// A scenario
    #[arg(value_name = "FILE", required = true)]
    pub files: Vec<PathBuf>,
}

impl Input {
    pub fn read(&self) -> Result<(Scenario, v1::Scenario)> {
        let path = &self.files[0];
        let read = || -> Result<_> {
            let given: v1::Scenario = serde_json::from_slice(&std::fs::read(path)?)?;
            Ok((wire::read_scenario(&given)?, given))
        };
        read().with_context(|| path.display().to_string())
    }
}

pub fn read_plan(path: &Path, scenario: &Scenario) -> Result<Plan> {
    let read =
        || -> Result<_> { Ok(wire::read_plan(&serde_json::from_slice(&std::fs::read(path)?)?, scenario)?) };
    read().with_context(|| path.display().to_string())
}
