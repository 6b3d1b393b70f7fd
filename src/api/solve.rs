//! The Solve RPC: a scenario of the caller's own, apart from the live state.

use std::time::{Duration, Instant};

use futures_util::StreamExt;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Status};

use super::deadline::{self, CancelOnDrop};
use super::paging::Room;
use super::{Api, Stream};
use crate::engine::unhurried;
use crate::model::{Plan, Refusal, Score, Topology, Within};
use crate::planner::{self, Algorithms, Budget, Options};
use crate::wire::v1::solve_response::Update;
use crate::wire::{self, Encoded, v1};

const BETWEEN_REPORTS: Duration = Duration::from_millis(100);

impl Api {
    pub(super) async fn start_solve(&self, request: Request<Encoded>) -> Result<Stream<Encoded>, Status> {
        let turn = self.turn_to_solve()?;
        let deadline = deadline::of(&request);
        let (scenario, algorithms, time_limit, seed) = self
            .read(move |_| {
                let request: v1::SolveRequest = request.get_ref().read()?;
                let time_limit =
                    deadline::time_limit(request.time_limit_ms)?.unwrap_or(Duration::from_secs(1));
                let absent = || Refusal::invalid("scenario", "it is absent; give the scenario to solve");
                let scenario =
                    wire::read_scenario(request.scenario.as_ref().ok_or_else(absent)?).within("scenario")?;
                let algorithms = Algorithms::parse(&request.algorithms, &scenario.kinds())?;
                Ok((scenario, algorithms, time_limit, request.seed))
            })
            .await?;

        let (caller, (sender, receiver)) = (CancelOnDrop::default(), mpsc::channel(4));
        let budget = Budget::time(deadline::search_time(deadline, time_limit)).until(caller.0.clone());
        let (api, errors) = (self.clone(), sender.clone());
        let solve = move |_: &Api| {
            let last_report = Mutex::new(None::<Instant>);
            let progress = |score: Score| {
                let mut last = last_report.lock();
                if last.is_none_or(|last| last.elapsed() >= BETWEEN_REPORTS) {
                    *last = Some(Instant::now());
                    // A caller that reads slowly only misses some progress.
                    let _ = sender.try_send(Ok(reply(Update::Progress(wire::write_score(&score)))));
                }
            };
            let plan = unhurried(|| {
                planner::solve(&scenario, &Options { algorithms, budget, seed, progress: &progress })
            })?;
            let _caller_left = pieces(&scenario.topology, &plan)
                .try_for_each(|piece| sender.blocking_send(Ok(reply(Update::Plan(piece)))).map_err(drop));
            drop(turn);
            Ok(())
        };
        tokio::spawn(async move {
            if let Err(status) = api.read(solve).await {
                let _caller_left = errors.send(Err(status)).await;
            }
        });
        let updates = ReceiverStream::new(receiver).map(move |update| {
            let _held_while_the_caller_listens = &caller;
            update
        });
        Ok(updates.boxed())
    }
}

fn reply(update: Update) -> Encoded {
    Encoded::of(&v1::SolveResponse { update: Some(update) })
}

/// The plan in messages that a default client can take. The last has the scores.
fn pieces(topology: &Topology, plan: &Plan) -> impl Iterator<Item = v1::Plan> {
    let v1::Plan { placements, vms, scores } = wire::write_plan(topology, plan);
    let (mut placements, mut vms, mut scores) = (placements.into_iter(), vms.into_iter(), Some(scores));
    std::iter::from_fn(move || {
        scores.as_ref()?;
        let mut room = Room::new(0);
        let (placements_now, vms_now) = (room.fill(&mut placements), room.fill(&mut vms));
        let scores = scores.take_if(|_| placements.len() + vms.len() == 0).unwrap_or_default();
        Some(v1::Plan { placements: placements_now, vms: vms_now, scores })
    })
}
