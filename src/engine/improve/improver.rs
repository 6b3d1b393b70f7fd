//! Looks for room and for improvements, and withdraws the proposals that events have overtaken.

use super::{Chore, Improvement, LONGEST_SEARCH, budget, proposed, review, submit};
use crate::engine::{Snapshot, Writer, unhurried};
use crate::migration::{self, Terms, WINDOW};
use crate::model::{Cause, Status};
use crate::planner::search::Cancel;

pub struct Improver {
    terms: Terms,
    cancel: Cancel,
    review: Chore,
    searches: [(Chore, &'static [Cause]); 2],
}

impl Improver {
    pub fn new(Improvement { auto_migrate, terms }: Improvement, cancel: Cancel) -> Self {
        let (room, gain) = if auto_migrate { (1, 5) } else { (10, 30) };
        let searches = [
            (Chore::new(room), &[Cause::Room][..]),
            (Chore::new(gain), &[Cause::Consolidation, Cause::LowerDelay][..]),
        ];
        Self { terms, cancel, review: Chore::new(1), searches }
    }

    pub fn work(&mut self, writer: &Writer) {
        let stamp = writer
            .in_turn(|state, _| Ok((state.revision(), state.cooling().len(), state.held_links().len())));
        let Snapshot { migrations, census, .. } = writer.feed.snapshot();
        let Some(stamp) =
            stamp.ok().filter(|_| !migrations.values().any(|migration| migration.is_under_way()))
        else {
            return;
        };
        if proposed(&migrations).next().is_some() && self.review.is_due(stamp, 1) {
            self.review.run(|_| proposed(&migrations).try_for_each(|migration| review(writer, migration)));
        }
        let is_lacking = census.iter().any(|(&(_, status), &count)| status != Status::Placed && count > 0);
        for (chore, causes) in &mut self.searches {
            let rounds = if causes[0] == Cause::Room {
                usize::from(is_lacking)
            } else {
                writer.feed.len().div_ceil(WINDOW)
            };
            if !proposed(&migrations).any(|migration| causes.contains(&migration.plan.cause))
                && chore.is_due(stamp, rounds)
            {
                chore.run(|seed| {
                    let (terms, view) =
                        (Terms { causes: causes.to_vec(), seed, ..self.terms.clone() }, writer.view()?);
                    let budget = budget(writer, &self.cancel, LONGEST_SEARCH / 25);
                    let plan = unhurried(move || migration::propose(view.network(), &terms, budget));
                    plan.map_or(Ok(()), |plan| submit(writer, plan))
                });
                return;
            }
        }
    }
}
