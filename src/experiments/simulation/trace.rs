//! What happens in a simulation, drawn in advance so that every algorithm meets the same events.

use std::sync::Arc;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;

use crate::engine::Report;
use crate::model::{Demand, Element, Name, Topology};
use crate::planner::search::Random;

/// Time is counted in mean gaps between arrivals.
#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    pub requests: usize,
    /// How long a request stays on average, which is also how many would run at once if none were refused.
    /// With `None`, nothing leaves.
    pub stay: Option<f64>,
    pub failures: usize,
    /// How long a failure lasts on average.
    pub outage: f64,
    pub seed: u64,
}

pub enum Happening {
    Arrival(Arc<Demand>),
    Departure(Name),
    Failure(Report),
    Recovery(Report),
}

impl Traffic {
    /// Poisson arrivals of copies of `chains`, with exponential stays and outages, up to the last arrival.
    pub(super) fn trace(&self, topology: &Topology, chains: &[&Arc<Demand>]) -> Vec<(f64, Happening)> {
        let random = &mut Random::seed_from_u64(self.seed);
        let (mut now, mut trace) = (0.0, Vec::new());
        for number in 0..self.requests {
            let Some(&chain) = chains.choose(random) else { break };
            let request = Demand { id: format!("request/{number}").into(), ..Demand::clone(chain) };
            now += random.sample::<f64, _>(Exp1);
            let leaves = self.stay.map(|stay| now + stay * random.sample::<f64, _>(Exp1));
            let departure = leaves.map(|time| (time, Happening::Departure(request.id.clone())));
            trace.push((now, Happening::Arrival(Arc::new(request))));
            trace.extend(departure);
        }
        let targets = targets(topology);
        for _ in 0..self.failures {
            let Some(report) = targets.choose(random) else { break };
            let begins = now * random.random::<f64>();
            trace.push((begins, Happening::Failure(report.clone())));
            trace.push((
                begins + self.outage * random.sample::<f64, _>(Exp1),
                Happening::Recovery(report.clone()),
            ));
        }
        trace.retain(|&(time, _)| time <= now);
        trace.sort_by(|a, b| a.0.total_cmp(&b.0));
        trace
    }
}

/// The hosts, and the links that do not end at a stub: no algorithm can save a station that is cut off.
fn targets(topology: &Topology) -> Vec<Report> {
    let name = |element| topology.is_up(element).then(|| vec![topology.name(element).to_string()]);
    let hosts = topology.hosts().filter_map(|host| name(Element::Node(host)));
    let links = topology.links().filter(|&link| {
        let (a, b) = topology.ends(link);
        !topology.is_stub(a) && !topology.is_stub(b)
    });
    let links =
        links.filter_map(|link| name(Element::Link(link))).map(|links| Report { links, ..Report::default() });
    hosts.map(|nodes| Report { nodes, ..Report::default() }).chain(links).collect()
}
