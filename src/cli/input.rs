//! The files that a command reads.

use std::path::{Path, PathBuf};

use anyhow::Result;
use encoding_rs::Encoding;

use super::output::plain;
use crate::formats::{self, File, Loaded, Options};
use crate::model::{Plan, Scenario, limits};
use crate::wire::{self, v1};

const HEADING: &str = "Reading files";

#[derive(clap::Args)]
pub struct Input {
    /// A scenario, or topologies and CSV tables to merge into one. - is standard input
    #[arg(value_name = "FILE", required = true)]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
}

impl Input {
    pub fn read(&self) -> Result<(Scenario, v1::Scenario)> {
        let Loaded { scenario, message, .. } = self.load()?;
        Ok((scenario, message))
    }

    pub fn load(&self) -> Result<Loaded> {
        self.reading.load(&self.files)
    }
}

// What to do where a file is silent or ambiguous.
#[derive(clap::Args)]
pub struct Reading {
    /// The delay of an imported link that has no delay, length or positions
    #[arg(long, value_name = "MS", default_value_t = formats::DEFAULT_DELAY_MS, value_parser = delay, help_heading = HEADING)]
    default_delay_ms: f64,
    /// The capacity of an imported link that has none: a number, or unlimited
    #[arg(long, value_name = "MBPS", default_value_t = formats::DEFAULT_CAPACITY_MBPS, value_parser = capacity, help_heading = HEADING)]
    default_capacity_mbps: f64,
    /// The network to take from an RFC 8345 or OpenDaylight file that holds several
    #[arg(long, value_name = "ID", help_heading = HEADING)]
    network: Option<String>,
    /// The decimal mark of a table whose numbers, such as 1,250, could be read either way
    #[arg(long, value_name = "MARK", help_heading = HEADING)]
    decimal: Option<DecimalMark>,
    /// The code page of files that are not Unicode, such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding, help_heading = HEADING)]
    encoding: Option<&'static Encoding>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum DecimalMark {
    Point,
    Comma,
}

impl Reading {
    /// Reads the files, and says on standard error what was assumed or dropped.
    pub fn load(&self, paths: &[PathBuf]) -> Result<Loaded> {
        self.read(paths).inspect(warn_of_assumptions)
    }

    /// Leaves the warnings to the caller.
    pub fn read(&self, paths: &[PathBuf]) -> Result<Loaded> {
        self.parse(&self.open(paths)?)
    }

    pub fn open(&self, paths: &[PathBuf]) -> Result<Vec<File>> {
        paths.iter().map(|path| Ok(File::open(path, self.encoding)?)).collect()
    }

    pub fn parse(&self, files: &[File]) -> Result<Loaded> {
        let options = Options {
            default_delay_ms: self.default_delay_ms,
            default_capacity_mbps: Some(self.default_capacity_mbps).filter(|mbps| mbps.is_finite()),
            network: self.network.clone(),
            decimal_mark: self.decimal.map(|mark| if mark == DecimalMark::Comma { ',' } else { '.' }),
        };
        Ok(formats::read_scenario(files, &options)?)
    }

    pub fn plan(&self, path: &Path, scenario: &Scenario) -> Result<Plan> {
        Ok(formats::read_plan(&File::open(path, self.encoding)?, scenario)?)
    }
}

pub fn warn_of_assumptions(loaded: &Loaded) {
    loaded.warnings.iter().for_each(|warning| warn(warning));
}

pub fn warn(warning: &str) {
    eprintln!("warning: {}", plain(warning));
}

fn delay(text: &str) -> Result<f64, String> {
    number(text, limits::DELAY_MS)
}

fn capacity(text: &str) -> Result<f64, String> {
    if text.eq_ignore_ascii_case("unlimited") { Ok(f64::INFINITY) } else { number(text, limits::AMOUNT) }
}

/// Reads a flag that is a number from 0 to `most`.
pub fn number(text: &str, most: f64) -> Result<f64, String> {
    let number = text.parse().map_err(|_| "give a number, without its unit")?;
    wire::read_number("", number, 0.0..=most).map_err(|refusal| refusal.message)
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("give a name such as windows-1252, windows-1251, shift_jis, gbk or euc-kr")
}
