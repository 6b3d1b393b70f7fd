//! A failure that is played through and then taken back.

use std::collections::BTreeMap;

use super::{Flaps, State};
use crate::engine::Delta;
use crate::model::{Element, Name};

/// What a failure changed.
pub struct Aftermath {
    pub switch: Vec<Delta>,
    /// From before the failure to the end of repair, by demand id.
    pub overall: Vec<Delta>,
    /// The demands hit whose own source failed.
    pub sources_down: Vec<Name>,
}

impl State {
    /// Runs the real switch and repair, and then puts the placements and the topology back as they were.
    /// For a state of one's own: it uses up revision numbers, and forgets which links flap.
    pub fn rehearse_failure(&mut self, elements: &[Element], give_up: &dyn Fn() -> bool) -> Aftermath {
        let (topology, waiting) = (self.topology.clone(), self.waiting.clone());
        self.fail(elements);
        let switch = self.commit().map(|revision| revision.placements).unwrap_or_default();
        let mut overall: BTreeMap<Name, Delta> =
            switch.iter().map(|delta| (delta.id().clone(), delta.clone())).collect();
        while self.has_repairs() && !give_up() {
            for delta in self
                .repair_while(&mut |done| done < 64, &|| false)
                .1
                .into_iter()
                .flat_map(|revision| revision.placements)
            {
                overall
                    .entry(delta.id().clone())
                    .and_modify(|known| known.after = delta.after.clone())
                    .or_insert(delta);
            }
        }
        let hit = switch.iter().filter_map(|delta| delta.before.as_ref());
        let sources_down = hit
            .filter(|old| !self.topology.is_up(Element::Node(old.demand.source)))
            .map(|old| old.demand.id.clone())
            .collect();

        for (id, delta) in &overall {
            let slot = self.table.slot_for(id);
            self.swap(slot, delta.before.clone());
        }
        self.topology = topology;
        self.commit();
        (self.waiting, self.flaps) = (waiting, Flaps::default());
        Aftermath { switch, overall: overall.into_values().collect(), sources_down }
    }

    /// About how many routes an element's failure would hit.
    pub fn exposure(&self, element: Element) -> usize {
        match element {
            Element::Group(group) => self.topology.members(group).map(|member| self.exposure(member)).sum(),
            _ => self.demands_near(&[element], &self.topology).len(),
        }
    }
}
