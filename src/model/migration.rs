//! Migration plans, and how far each has come.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::{Demand, Kind, Name, Reason, Refusal, RefusalKind, Route, Routes, Site, Subject, Topology, VmId};

/// Why demands should move, the most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Drain,
    Room,
    Consolidation,
    LowerDelay,
}

impl Cause {
    pub const ALL: [Cause; 4] = [Self::Drain, Self::Room, Self::Consolidation, Self::LowerDelay];
}

/// Safe, ordered steps from one revision's placements to better ones.
#[derive(Clone, Debug)]
pub struct MigrationPlan {
    pub base_revision: u64,
    /// Names the nodes and links of its routes, which the live topology may stop doing.
    pub topology: Arc<Topology>,
    pub cause: Cause,
    /// Nobody asked for it.
    pub is_automatic: bool,
    /// The move budget or the time limit ended its search.
    pub is_cut_short: bool,
    pub gains: Vec<Gain>,
    pub steps: Vec<Step>,
    /// How many of its moves relocate a demand.
    pub move_count: usize,
    /// The first few of the drained elements that it moves demands off.
    pub drained: Vec<Subject>,
    /// The first of the `stuck_count` demands that stay on drained elements.
    pub stuck: Vec<(Name, Reason)>,
    pub stuck_count: usize,
    /// How long later plans leave a demand alone once this one has moved it.
    pub cool_down: Duration,
    /// The ids of the VMs that it starts.
    pub new_vms: Range<u64>,
}

impl MigrationPlan {
    pub fn moves(&self) -> impl Iterator<Item = &Move> {
        self.steps.iter().flat_map(|step| &step.moves)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gain {
    pub kind: Kind,
    pub before: KindStanding,
    pub after: KindStanding,
}

/// How all the demands of one kind fare.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct KindStanding {
    pub admitted: usize,
    pub degraded: usize,
    pub objective: f64,
    pub mean_delay_ms: f64,
}

/// Moves that are reserved together and take effect together.
#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub moves: Vec<Move>,
    /// A VM that moves with all that is in it.
    pub whole_vm: Option<VmId>,
    /// In whole milliseconds.
    pub estimate: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Move {
    /// As the planner saw it.
    pub demand: Arc<Demand>,
    /// `None` admits a waiting demand.
    pub from: Option<Routes>,
    pub to: Routes,
}

impl Move {
    /// Whether a running demand changes a host, a VM or a path, and not merely its settings.
    pub fn relocates(&self) -> bool {
        let stays = |a: &Route, b: &Route| {
            let berth = |site: &Site| (site.node, site.vm.as_ref().map(|vm| vm.id));
            a.sites.iter().map(berth).eq(b.sites.iter().map(berth))
                && a.flows.iter().map(|flow| &flow.path).eq(b.flows.iter().map(|flow| &flow.path))
        };
        self.from.as_ref().is_some_and(|from| !from.matches(&self.to, stays))
    }
}

impl Routes {
    /// Whether both hold the same amounts in the same places. Their delays and powers may differ.
    pub fn holds_the_same_as(&self, other: &Routes) -> bool {
        self.matches(other, |a, b| a.sites == b.sites && a.flows == b.flows)
    }

    fn matches(&self, other: &Routes, alike: impl Fn(&Route, &Route) -> bool) -> bool {
        self.backup.is_some() == other.backup.is_some()
            && self.iter().zip(other.iter()).all(|(a, b)| Arc::ptr_eq(a, b) || alike(a, b))
    }
}

/// The migrations that are kept, by id.
pub type Migrations = imbl::OrdMap<u64, Arc<Migration>>;

#[derive(Clone, Debug)]
pub struct Migration {
    /// The revision that proposed it.
    pub id: u64,
    pub plan: Arc<MigrationPlan>,
    pub progress: Progress,
}

impl Migration {
    /// It holds reservations, or will go on to make some.
    pub fn is_under_way(&self) -> bool {
        self.progress.phase == Phase::Running || !self.progress.running.is_empty()
    }

    pub fn has_pending_steps(&self) -> bool {
        self.progress.started < self.plan.steps.len()
    }

    /// Ends a migration that has no step left.
    pub fn finish(&mut self) {
        match self.plan.stuck_count {
            0 => self.progress.end(Phase::Completed, String::new()),
            1 => self.progress.end(Phase::Blocked, "1 demand is stuck".into()),
            stuck => self.progress.end(Phase::Blocked, format!("{stuck} demands are stuck")),
        }
    }

    pub fn unknown(id: u64) -> Refusal {
        let message = format!("there is no migration {id}; list them to see which are kept");
        Refusal::new(RefusalKind::NotFound, "id", message)
    }

    /// The refusal of a call that has to wait until this migration is over.
    pub fn is_in_the_way(&self) -> Refusal {
        let message = format!("migration {} is under way; let it finish, or cancel it", self.id);
        Refusal::new(RefusalKind::Precondition, "", message)
    }

    /// The refusal of a call that comes too late.
    pub fn has_ended(&self) -> Refusal {
        let message = format!("migration {} is {}; propose another", self.id, self.progress);
        Refusal::new(RefusalKind::Precondition, "id", message)
    }

    /// The refusal of a call that needs a step to be running.
    pub fn is_not_running(&self, step: usize) -> Refusal {
        let state = match self.progress.state_of(step) {
            StepState::Pending => "has not started",
            StepState::RolledBack => "was rolled back, so keep its workloads where their placements say",
            _ => "is done",
        };
        let message = format!("step {} {state}; the migration is {}", step + 1, self.progress);
        Refusal::new(RefusalKind::Precondition, "step", message)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    #[default]
    Proposed,
    Running,
    Completed,
    /// A drain that has done what it can, and leaves stuck demands.
    Blocked,
    Failed,
    Cancelled,
    Superseded,
}

impl Phase {
    pub fn name(self) -> &'static str {
        match self {
            Self::Proposed => "proposed",
            Self::Running => "running",
            Self::Completed => "completed",
            Self::Blocked => "blocked",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
            Self::Superseded => "superseded",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StepState {
    Pending,
    Running,
    Done,
    RolledBack,
    Skipped,
}

/// How a plan is carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pace {
    /// The most steps that run at once.
    pub parallel: usize,
    /// In whole milliseconds. `None` follows each step's estimate.
    pub timeout: Option<Duration>,
    /// The server confirms the steps.
    pub auto_confirm: bool,
}

impl Pace {
    pub const MOST_PARALLEL: usize = 64;

    pub fn timeout_of(&self, step: &Step) -> Duration {
        self.timeout.unwrap_or(Duration::from_secs(60) + 3 * step.estimate)
    }
}

impl Default for Pace {
    fn default() -> Self {
        Self { parallel: 1, timeout: None, auto_confirm: false }
    }
}

/// Steps start in order, so this stays small however long the plan is. Steps are indexed from 0.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    pub phase: Phase,
    /// Why it ended as it did.
    pub note: String,
    pub pace: Pace,
    /// The steps below this have started. They are done, unless listed here.
    pub started: usize,
    pub running: Vec<usize>,
    /// Steps that were rolled back or skipped.
    pub undone: BTreeMap<usize, StepState>,
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.phase.name())?;
        if self.note.is_empty() { Ok(()) } else { write!(f, " ({})", self.note) }
    }
}

impl Progress {
    /// Further steps may start.
    pub fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Proposed | Phase::Running)
    }

    /// Only the first ending counts.
    pub fn end(&mut self, phase: Phase, note: String) {
        if self.is_open() {
            (self.phase, self.note) = (phase, note);
        }
    }

    pub fn state_of(&self, step: usize) -> StepState {
        if step >= self.started {
            StepState::Pending
        } else if self.running.contains(&step) {
            StepState::Running
        } else {
            self.undone.get(&step).copied().unwrap_or(StepState::Done)
        }
    }

    /// The steps whose state differs from what it was at `earlier`, in order.
    pub fn steps_changed_since(&self, earlier: &Progress) -> Vec<usize> {
        let ended = earlier.running.iter().copied().filter(|step| !self.running.contains(step));
        ended.chain(earlier.started..self.started).collect()
    }
}
