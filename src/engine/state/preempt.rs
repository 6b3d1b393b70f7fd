//! Preemption: a demand that nothing else can fit takes the room of demands of strictly lower priority.

use super::repair::Found;
use super::shed::Victims;
use super::{Interrupt, Slot, State, Stop};
use crate::ledger::Ledger;
use crate::model::{Demand, Routes};
use crate::planner::{Prior, Served, planner_for};

impl State {
    /// Searches as if the lowest priority were gone, then the lowest two, four and so on.
    /// `ledger` holds nothing of the demand in `slot`.
    pub(super) fn search_by_preemption(
        &mut self,
        ledger: &Ledger,
        slot: Slot,
        demand: &Demand,
        prior: Prior,
        (slots, peers): (&[Slot], &[Served]),
        interrupt: Interrupt,
    ) -> Result<Option<Found>, Stop> {
        let levels: Vec<i32> = self.table.below(demand.priority).map(|(priority, _)| priority).collect();
        if levels.is_empty() || matches!(prior, Prior::Degraded(_)) {
            return Ok(None);
        }
        let (mut roomier, mut gone) = (ledger.clone(), 0);
        while gone < levels.len() {
            let more = gone.max(1).min(levels.len() - gone);
            for &victim in
                self.table.below(demand.priority).skip(gone).take(more).flat_map(|(_, slots)| slots)
            {
                if interrupt() {
                    return Err(Stop::Interrupted);
                }
                roomier.exchange(
                    self.table.get(victim).filter(|_| victim != slot).map(|placement| &**placement),
                    None,
                );
            }
            gone += more;
            let staying = slots.iter().zip(peers).filter(|(_, peer)| peer.demand.priority > levels[gone - 1]);
            let (slots, peers): (Vec<_>, Vec<_>) = staying.map(|(&slot, peer)| (slot, peer.clone())).unzip();
            if let Ok(found) = self.search_in(&mut roomier, demand, prior, (&slots, &peers), interrupt)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Evicts as few lower demands as lets `reserved`, which `demand` has just taken, fit.
    pub(super) fn make_way(&mut self, demand: &Demand, reserved: &[Routes]) {
        let overbooked = reserved.iter().flat_map(|routes| self.ledger.overbooked_by(routes)).collect();
        self.shed(overbooked, Victims::Below(demand.priority));
        if planner_for(demand.kind()).is_coupled() {
            self.reconcile(&[]);
        }
    }
}
