//! The flags by which `xhaul list` and `xhaul watch` choose demands.

use clap::ValueEnum;

use crate::wire::v1;

#[derive(clap::Args)]
#[command(next_help_heading = "Filters (each may be repeated)")]
pub struct Filter {
    /// The demand has this id
    #[arg(long, value_name = "ID")]
    demand: Vec<String>,
    /// The demand starts at this node
    #[arg(long, value_name = "NODE")]
    source: Vec<String>,
    /// Its primary or backup runs on this node
    #[arg(long, value_name = "NODE")]
    host: Vec<String>,
    /// Its primary or backup crosses this link
    #[arg(long, value_name = "ID")]
    link: Vec<String>,
    /// It has this status
    #[arg(long, value_enum, value_delimiter = ',', ignore_case = true)]
    status: Vec<Status>,
    /// The demand is a task, cell, base_station, chain or offload
    #[arg(long, value_delimiter = ',')]
    kind: Vec<String>,
    /// The demand has this label
    #[arg(long, value_name = "KEY=VALUE", value_parser = label)]
    label: Vec<(String, String)>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Status {
    Placed = v1::PlacementStatus::Placed as isize,
    Degraded = v1::PlacementStatus::Degraded as isize,
    Unplaced = v1::PlacementStatus::Unplaced as isize,
}

fn label(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(key, value)| (key.into(), value.into())).ok_or("write it as KEY=VALUE")
}

impl From<Filter> for v1::Filter {
    fn from(filter: Filter) -> Self {
        Self {
            demand_ids: filter.demand,
            sources: filter.source,
            hosts: filter.host,
            links: filter.link,
            statuses: filter.status.into_iter().map(|status| status as i32).collect(),
            kinds: filter.kind.iter().map(|kind| kind.replace('-', "_")).collect(),
            labels: filter.label.into_iter().collect(),
        }
    }
}
