//! Why a demand is where it is, or what would let it fit. The demand's own planner is asked twice:
//! on the network as it is, and on the same network with nothing else on it.

use std::sync::Arc;

use crate::engine::Snapshot;
use crate::ledger::Ledger;
use crate::model::{Limit, Obstacle, Placement, Reason, Refusal, Route, Routes, Subject, Topology, figure};
use crate::planner::{Context, Prior, planner_for};

pub struct Explanation {
    pub placement: Arc<Placement>,
    pub findings: Vec<String>,
    pub remedies: Vec<String>,
    pub obstacles: Vec<Obstacle>,
    /// The primary that it would get alone on the network.
    pub ideal: Option<Arc<Route>>,
}

pub fn explain(snapshot: &Snapshot, id: &str) -> Result<Explanation, Refusal> {
    let placement =
        snapshot.placements.get(id).ok_or_else(|| Refusal::unknown("demand_id", "demand", id))?.clone();
    let (demand, topology) = (placement.demand.clone(), &*snapshot.topology);
    let (planner, alone) = (planner_for(demand.kind()), Context::new(topology, &snapshot.policy));
    let mut empty = Ledger::new(topology, &snapshot.policy);
    empty.skip_vm_ids_below(snapshot.ledger.next_vm_id());
    let ideal = planner.place(&alone, &mut empty, &demand, Prior::Lost).ok().map(|fit| fit.routes.primary);

    let mut others = Ledger::clone(&snapshot.ledger);
    others.exchange(Some(&placement), None);
    let mut peers = snapshot.peers();
    peers.retain(|peer| peer.demand.kind() == demand.kind() && peer.demand.id != demand.id);
    let mut place = |prior| planner.place(&Context { peers: &peers, ..alone }, &mut others, &demand, prior);
    let prior = placement
        .routes
        .as_ref()
        .map_or(if placement.has_run { Prior::Lost } else { Prior::New }, Prior::Degraded);
    let lack = placement.reason.as_ref().map(|_| place(prior).map_or_else(Some, |fit| fit.shortfall));
    let afresh = place(Prior::Lost).ok();

    let mut explanation = Explanation {
        placement: placement.clone(),
        findings: Vec::new(),
        remedies: Vec::new(),
        obstacles: Vec::new(),
        ideal,
    };
    if let Some(routes) = &placement.routes {
        explanation.running(topology, routes, afresh.as_ref().map(|fit| &*fit.routes.primary), &mut others);
    }
    match lack {
        Some(Some(reason)) => {
            explanation.lacking(snapshot, reason, afresh.is_some_and(|fit| fit.shortfall.is_none()))
        }
        Some(None) => explanation
            .findings
            .push("What it lacks has room now, and repair is about to give it that.".into()),
        None => {}
    }
    Ok(explanation)
}

impl Explanation {
    fn running(&mut self, topology: &Topology, routes: &Routes, afresh: Option<&Route>, others: &mut Ledger) {
        let words = |route: &Route| {
            let mut hosts: Vec<_> =
                route.hosts().map(|host| format!("{:?}", topology.node(host).name)).collect();
            hosts.dedup();
            format!("{} ({})", hosts.join(" and "), route.delay)
        };
        let deadline =
            self.placement.demand.max_delay.map(|deadline| format!(", against a deadline of {deadline}"));
        self.findings.push(format!("It runs on {}{}.", words(&routes.primary), deadline.unwrap_or_default()));
        self.findings
            .extend(routes.backup.iter().map(|backup| format!("Its backup is on {}.", words(&backup.route))));

        let goes_the_same_way = |route: &Route| {
            route.hosts().eq(routes.primary.hosts()) && route.links().eq(routes.primary.links())
        };
        let Some(ideal) = self.ideal.clone() else {
            return self
                .findings
                .push("No new route could be made for it now, even on an empty network.".into());
        };
        if goes_the_same_way(&ideal) {
            return self.findings.push("That is where it would run even with the network to itself.".into());
        }
        self.findings.push(format!("With the network to itself, it would run on {}.", words(&ideal)));
        self.obstacles = others
            .shortages(&Routes::single(ideal))
            .iter()
            .map(|shortage| shortage.obstacle(topology))
            .collect();
        self.findings.extend(self.obstacles.iter().map(|obstacle| format!("On that route, {obstacle}.")));
        self.findings.push(match afresh.filter(|route| !goes_the_same_way(route)) {
            Some(route) => format!(
                "Placed alone today, it would go to {}. It is here by a failover, by a plan for a whole batch, or from before that room appeared, and a healthy route moves only by migration.",
                words(route)
            ),
            None => "Of the routes that have room, this is the one that it would be given today.".into(),
        });
    }

    fn lacking(&mut self, snapshot: &Snapshot, reason: Reason, fits_elsewhere: bool) {
        let is_running = self.placement.routes.is_some();
        self.findings.push(format!(
            "It is {}: {}.",
            if is_running { "degraded" } else { "unplaced" },
            reason.message
        ));
        if is_running && fits_elsewhere {
            self.remedies.push("Migrate it: on other routes it can have all that it asks for.".into());
        }
        self.remedies.extend(reason.obstacles.iter().filter_map(remedy));
        let priority = self.placement.demand.priority;
        let lower = snapshot
            .placements
            .values()
            .filter(|other| other.demand.priority < priority && other.routes.is_some())
            .count();
        if !is_running && lower > 0 && !snapshot.policy.preemption && !reason.code.is_structural() {
            self.remedies.push(format!(
                "Or turn on the policy's preemption: {lower} running demands have a lower priority."
            ));
        }
        self.obstacles = reason.obstacles;
    }
}

fn remedy(obstacle: &Obstacle) -> Option<String> {
    let (subject, needed, short) =
        (&obstacle.subject, figure(obstacle.needed), figure(obstacle.needed - obstacle.available));
    let add =
        |unit: &str| (*subject != Subject::None).then(|| format!("Free or add {short} {unit} on {subject}."));
    match obstacle.limit {
        Limit::Capacity => add("Mb/s"),
        Limit::Cpu => add("cores"),
        Limit::Memory => add("GB of memory"),
        Limit::Storage => add("GB of storage"),
        Limit::Network => add("Mb/s of VM traffic"),
        Limit::Down => Some(format!("Bring {subject} back.")),
        Limit::Drained => Some(format!("End the drain of {subject}.")),
        Limit::SharedRisk => Some(format!("Add a way round {subject}.")),
        Limit::Delay => Some(format!("Allow it {needed} ms, or give it a nearer host.")),
        Limit::VmBudget => Some(format!("Raise vm_budget by {short}.")),
        Limit::Power => Some(format!("Allow it {needed} W, or a longer deadline.")),
    }
}
