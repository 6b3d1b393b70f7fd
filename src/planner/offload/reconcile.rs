//! Restores every running device's SINR by power alone, after changes that were made apart from each other.

use super::band::{AMPLE, Band};
use super::device::Device;
use super::fleet::{at_power, signal};
use crate::model::Routes;
use crate::planner::{Context, Served};

pub fn reconcile(cx: &Context, served: &[Served]) -> Vec<(usize, Option<Routes>)> {
    let mut band = Band::new(served.iter().map(|each| Device::new(cx.topology, &each.demand)).collect());
    let signals = || served.iter().map(|each| signal(&each.routes.primary)).enumerate();
    // The answer is acted on whatever else is waiting, so this work is never given up.
    let never = || false;
    signals().for_each(|(index, signal)| band.set(index, Some(signal)));
    if band.settle(0, AMPLE, &never).is_err() {
        // They return one at a time, and whoever does not fit beside those before it stays out.
        band = Band::new(band.devices);
        for (index, signal) in signals() {
            band.set(index, Some(signal));
            if band.settle_or_restart(0, AMPLE, &never).is_err() {
                band.rewind(0);
            }
            band.keep();
        }
    }
    let change = |(index, each): (usize, &Served)| {
        let power = band.power(index);
        (power != each.routes.primary.tx_power_w)
            .then(|| (index, (power > 0.0).then(|| at_power(&each.routes, power))))
    };
    served.iter().enumerate().filter_map(change).collect()
}
