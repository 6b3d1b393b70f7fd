//! Which placements a listing or a watch is about.

use std::collections::HashSet;

use crate::model::{Kind, Labels, Placement, Refusal, Status, Topology, Within, limits};
use crate::wire::{read_status, v1};

/// It holds names rather than ids, so that a watch also matches nodes and links that are added later.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Filter {
    sources: HashSet<String>,
    hosts: HashSet<String>,
    links: HashSet<String>,
    demand_ids: HashSet<String>,
    statuses: HashSet<Status>,
    kinds: HashSet<Kind>,
    labels: Labels,
}

impl Filter {
    pub fn read(filter: Option<v1::Filter>) -> Result<Self, Refusal> {
        let filter = filter.unwrap_or_default();
        if filter.labels.len() > limits::LABELS {
            return Err(Refusal::over_limit("filter.labels", "labels", filter.labels.len(), limits::LABELS));
        }
        let status =
            |(index, &number): (usize, &i32)| read_status(number).within_item("filter.statuses", index);
        let kind = |(index, name): (usize, &String)| {
            let unknown =
                || format!("{name:?} is not a kind; the kinds are {}", Kind::ALL.map(Kind::name).join(", "));
            Kind::from_name(name).ok_or_else(|| Refusal::invalid(format!("filter.kinds[{index}]"), unknown()))
        };
        Ok(Self {
            statuses: filter.statuses.iter().enumerate().map(status).collect::<Result<_, _>>()?,
            kinds: filter.kinds.iter().enumerate().map(kind).collect::<Result<_, _>>()?,
            sources: filter.sources.into_iter().collect(),
            hosts: filter.hosts.into_iter().collect(),
            links: filter.links.into_iter().collect(),
            demand_ids: filter.demand_ids.into_iter().collect(),
            labels: filter.labels,
        })
    }

    pub fn is_everything(&self) -> bool {
        *self == Self::default()
    }

    pub fn matches(&self, topology: &Topology, placement: &Placement) -> bool {
        fn any_of<'a>(wanted: &HashSet<String>, mut names: impl Iterator<Item = &'a str>) -> bool {
            wanted.is_empty() || names.any(|name| wanted.contains(name))
        }
        let (demand, node) = (&placement.demand, |id| &*topology.node(id).name);
        (self.statuses.is_empty() || self.statuses.contains(&placement.status()))
            && (self.kinds.is_empty() || self.kinds.contains(&demand.kind()))
            && any_of(&self.demand_ids, std::iter::once_with(|| &*demand.id))
            && any_of(&self.sources, std::iter::once_with(|| node(demand.source)))
            && any_of(&self.hosts, placement.running().flat_map(|route| route.hosts()).map(node))
            && any_of(
                &self.links,
                placement.running().flat_map(|route| route.links()).map(|id| &*topology.link(id).name),
            )
            && self.labels.iter().all(|(key, value)| demand.labels.get(key) == Some(value))
    }
}
