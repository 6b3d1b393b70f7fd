//! `xhaul compare`

use anyhow::{Result, bail};

use super::input::Input;
use super::output::{self, plain, say};
use super::signals::cancel_on_interrupt;
use super::solve::Search;
use super::tables;
use crate::model::{Scenario, Score};
use crate::planner::{Algorithms, planner_for};
use crate::verify::{Drained, verify};
use crate::wire;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    search: Search,
    /// Print the scores as a JSON array
    #[arg(long)]
    json: bool,
}

/// Each kind is compared alone on the empty network, and each algorithm gets the whole time limit.
pub fn run(args: Args) -> Result<()> {
    let (whole, _) = args.input.read()?;
    let (cancel, mut all_scores) = (cancel_on_interrupt()?, Vec::new());
    for kind in whole.kinds() {
        let demands = whole.demands.iter().filter(|demand| demand.kind() == kind).cloned().collect();
        let (scenario, mut scores) = (Scenario { demands, ..whole.clone() }, Vec::new());
        for name in planner_for(kind).algorithms().iter().take_while(|_| !cancel.is_cancelled()) {
            match args.search.run(&scenario, Algorithms::parse(&[name.to_string()], &[kind])?, &cancel) {
                Ok(plan) => match verify(&scenario, &plan, Drained::Forbidden) {
                    Ok(_) => scores.extend(plan.scores),
                    Err(faults) => bail!("{name} made an invalid plan: {}", faults[0]),
                },
                Err(refusal) => eprintln!("{kind} {name} is left out: {}", plain(&refusal.to_string())),
            }
        }
        share_bounds(&mut scores);
        all_scores.extend(scores);
    }
    if args.json {
        output::json(&all_scores.iter().map(wire::write_score).collect::<Vec<_>>())
    } else if whole.demands.is_empty() {
        Ok(say!("The scenario has no demands.")?)
    } else {
        tables::scores(&all_scores)
    }
}

/// What one algorithm proved over all paths holds for the plans of the others, and so gives them a gap too.
fn share_bounds(scores: &mut [Score]) {
    let proofs: Vec<_> =
        scores.iter().filter(|score| !score.bounds.over_candidates).map(|s| (s.admitted, s.bounds)).collect();
    for score in scores {
        let admitted = proofs.iter().filter_map(|(_, bounds)| bounds.admitted).min();
        let as_many = proofs.iter().filter(|(admitted, _)| *admitted == score.admitted);
        let objective = as_many
            .filter_map(|(_, bounds)| bounds.objective)
            .filter(|&least| least <= score.objective * (1.0 + 1e-9));
        let objective = objective.reduce(f64::max).map(|least| least.min(score.objective));
        if objective.is_some() || !score.bounds.over_candidates {
            score.bounds = crate::model::Bounds { admitted, objective, over_candidates: false };
        }
    }
}
