//! The rows that keep a program within the free capacity.

use std::collections::BTreeMap;

use crate::ledger::{Ledger, Resource, UNLIMITED, for_each_hold};
use crate::lp::{Program, Row, Sense, Var};
use crate::model::Route;

/// A program's capacity rows, each scaled to a limit of one.
pub struct Capacities<'a> {
    ledger: &'a Ledger,
    pub rows: BTreeMap<Resource, Row>,
}

impl<'a> Capacities<'a> {
    pub fn new(ledger: &'a Ledger) -> Self {
        Self { ledger, rows: BTreeMap::new() }
    }

    /// Makes `var` draw what `route` does.
    pub fn charge(&mut self, program: &mut Program, var: Var, route: &Route) {
        let ledger = self.ledger;
        Self::for_each_fraction(ledger, route, |resource, fraction| {
            let row = *self.rows.entry(resource).or_insert_with(|| program.row([], Sense::AtMost, 1.0));
            program.add(row, var, fraction);
        });
    }

    /// Visits the fraction that a route takes of each resource that has a limit.
    pub fn for_each_fraction(ledger: &Ledger, route: &Route, mut visit: impl FnMut(Resource, f64)) {
        for_each_hold(route, |resource, amount| {
            if ledger.account(resource).limit < UNLIMITED {
                visit(resource, amount as f64 / ledger.free(resource).max(1) as f64);
            }
        });
    }
}
