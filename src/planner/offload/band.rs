//! Who is on the air, who hears whom, and the powers that keep every rate.
//!
//! A change is followed outwards only as far as some device needs more power, and couplings are worked
//! out only for the devices that it reaches.

use rustc_hash::{FxHashMap, FxHashSet};

use super::device::{Device, Receiver};
use super::linear::Factors;
use crate::model::{Channel, NodeId};

/// The most running devices that one radio may hear. Their couplings grow with the square of this.
pub const MOST_HEARD: usize = 2048;
/// How much more than it needs a raised power gets. Ample headroom stops ripples early, and so spares
/// most neighbours a change. Scant headroom refuses next to nothing that fits.
pub const AMPLE: f64 = 1.005;
pub const SCANT: f64 = 1.0 + 1e-5;
/// A need this close to the power is met: sums differ by as much with their order.
const ROUNDING: f64 = 1.0 + 1e-10;
/// Limits on one settling: the devices in a linear system, and multiplications beyond the first sweep.
const LARGEST_SYSTEM: usize = 600;
const MOST_WORK: usize = 60_000_000;
/// The devices around a jam that may start again from no power.
const MOST_RESTARTED: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Signal {
    pub rate: f64,
    pub power: f64,
}

/// Why the powers did not settle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Jam {
    /// A device would need at least this power, which is past its budget. It may be infinite.
    Drowned {
        device: usize,
        needs: f64,
    },
    /// A radio would hear more than `MOST_HEARD` devices.
    Crowded(NodeId),
    GaveUp,
}

/// The devices on the air at one radio.
#[derive(Default)]
struct Cell<'a> {
    heard: Vec<(usize, &'a Channel)>,
    served: Vec<usize>,
}

/// A device's couplings to the first of those that its radio hears.
struct Row<'a> {
    receiver: Receiver<'a>,
    couplings: Vec<f64>,
}

pub struct Band<'a> {
    pub devices: Vec<Device<'a>>,
    /// Zero for a device that is off the air.
    rates: Vec<f64>,
    powers: Vec<f64>,
    cells: FxHashMap<NodeId, Cell<'a>>,
    rows: FxHashMap<usize, Row<'a>>,
    /// What each change replaced.
    journal: Vec<(usize, Option<Signal>)>,
    /// Multiplications so far.
    pub work: usize,
}

impl<'a> Band<'a> {
    pub fn new(devices: Vec<Device<'a>>) -> Self {
        let (rates, powers) = (vec![0.0; devices.len()], vec![0.0; devices.len()]);
        let (cells, rows) = Default::default();
        Self { devices, rates, powers, cells, rows, journal: Vec::new(), work: 0 }
    }

    pub fn power(&self, device: usize) -> f64 {
        self.powers[device]
    }

    /// The running devices that a radio hears, with their channels to it.
    pub fn heard_at(&self, radio: NodeId) -> &[(usize, &'a Channel)] {
        self.cells.get(&radio).map_or(&[], |cell| &cell.heard)
    }

    /// A point to `settle` from or `rewind` to.
    pub fn mark(&self) -> usize {
        self.journal.len()
    }

    pub fn set(&mut self, device: usize, signal: Option<Signal>) {
        self.journal.push((device, self.signal(device)));
        self.write(device, signal);
    }

    pub fn rewind(&mut self, mark: usize) {
        for (device, signal) in self.journal.split_off(mark).into_iter().rev() {
            self.write(device, signal);
        }
    }

    /// Makes the changes so far final, which voids every mark.
    pub fn keep(&mut self) {
        self.journal.clear();
    }

    /// The devices touched since `mark`, in order, each with the power that it had then.
    pub fn touched(&self, mark: usize) -> Vec<(usize, f64)> {
        let before = |&(device, signal): &(usize, Option<Signal>)| (device, signal.map_or(0.0, |s| s.power));
        let mut touched: Vec<_> = self.journal[mark..].iter().map(before).collect();
        touched.sort_by_key(|&(device, _)| device);
        touched.dedup_by_key(|&mut (device, _)| device);
        touched
    }

    /// Raises powers, no further than it must, until every rate holds after the changes since `mark`.
    /// After an error the caller rewinds.
    pub fn settle(&mut self, mark: usize, headroom: f64, give_up: &dyn Fn() -> bool) -> Result<(), Jam> {
        let mut raised: Vec<usize> = self.touched(mark).into_iter().map(|(device, _)| device).collect();
        let mut radios = raised.iter().flat_map(|&device| &self.devices[device].spec.channels);
        if let Some(channel) = radios.find(|channel| self.heard_at(channel.node).len() > MOST_HEARD) {
            return Err(Jam::Crowded(channel.node));
        }
        raised = self.sweep(&raised, headroom)?;
        let (mut rising, limit, mut last_leap) = (Vec::new(), self.work + MOST_WORK, self.work);
        while !raised.is_empty() {
            if self.work > limit || give_up() {
                return Err(Jam::GaveUp);
            }
            rising.extend(&raised);
            rising.sort_unstable();
            rising.dedup();
            // Sweeps crawl when the band is nearly full. Once they have cost as much as an exact answer, take that.
            if rising.len() <= LARGEST_SYSTEM && self.work - last_leap > rising.len().pow(3) / 32 {
                self.leap(&rising, headroom)?;
                (raised, last_leap) = (rising.clone(), self.work);
            }
            raised = self.sweep(&raised, headroom)?;
        }
        Ok(())
    }

    /// As `settle`, but should a device be drowned, those around it and the first change start again from no
    /// power, with scant headroom. Some may still be shouting over devices that have left.
    pub fn settle_or_restart(
        &mut self,
        mark: usize,
        headroom: f64,
        give_up: &dyn Fn() -> bool,
    ) -> Result<(), Jam> {
        let unsettled = self.mark();
        let mut seeds = match self.settle(mark, headroom, give_up) {
            Err(Jam::Drowned { device, .. }) => vec![self.journal[mark].0, device],
            outcome => return outcome,
        };
        self.rewind(unsettled);
        seeds.dedup();
        for near in self.around(&seeds, MOST_RESTARTED) {
            self.set_power(near, 0.0);
        }
        self.settle(mark, SCANT, give_up)
    }

    /// Up to `most` running devices, nearest first by who shares a radio with whom, from `seeds` on.
    pub fn around(&self, seeds: &[usize], most: usize) -> Vec<usize> {
        let (mut queue, mut next) = (seeds.to_vec(), 0);
        let (mut found, mut radios): (FxHashSet<_>, _) =
            (seeds.iter().copied().collect(), FxHashSet::default());
        while next < queue.len() && queue.len() < most + seeds.len() {
            let device = &self.devices[queue[next]];
            let reached = device.spec.channels.iter().map(|channel| channel.node);
            for radio in [device.demand.source].into_iter().chain(reached).filter(|&r| radios.insert(r)) {
                let Some(cell) = self.cells.get(&radio) else { continue };
                let near = cell.served.iter().chain(cell.heard.iter().map(|(other, _)| other));
                queue.extend(near.filter(|&&other| found.insert(other)));
            }
            next += 1;
        }
        queue.into_iter().filter(|&device| self.rates[device] > 0.0).take(most).collect()
    }

    /// Gives what it needs to each device that hears one of `changed`, and returns those that needed more.
    fn sweep(&mut self, changed: &[usize], headroom: f64) -> Result<Vec<usize>, Jam> {
        let channels = changed.iter().flat_map(|&device| &self.devices[device].spec.channels);
        let mut radios: Vec<_> = channels.map(|channel| channel.node).collect();
        radios.sort_unstable();
        radios.dedup();
        let cells = radios.iter().filter_map(|radio| self.cells.get(radio));
        let listeners: Vec<usize> = cells.flat_map(|cell| &cell.served).copied().collect();
        let mut raised = Vec::new();
        for device in listeners {
            let needs = self.sinr(device) * self.heard_by(device);
            if needs.is_nan() || needs > self.powers[device] * ROUNDING {
                self.raise(device, needs, needs * headroom)?;
                raised.push(device);
            }
        }
        Ok(raised)
    }

    /// Solves for the powers of the sorted `rising`, with all others as they are.
    fn leap(&mut self, rising: &[usize], headroom: f64) -> Result<(), Jam> {
        let size = rising.len();
        let (mut matrix, mut powers) = (vec![0.0; size * size], vec![0.0; size]);
        let places: FxHashMap<usize, usize> = rising.iter().copied().zip(0..).collect();
        for (at, &device) in rising.iter().enumerate() {
            let (sinr, row) = (self.sinr(device) * headroom, &self.rows[&device]);
            powers[at] = sinr * row.receiver.noise;
            for (&(other, _), coupling) in
                self.heard_at(self.devices[device].demand.source).iter().zip(&row.couplings)
            {
                match places.get(&other) {
                    Some(place) => matrix[at * size + place] = sinr * coupling,
                    None => powers[at] += sinr * coupling * self.powers[other],
                }
            }
        }
        self.work += size.pow(3) / 8;
        let hopeless = |at: usize| Jam::Drowned { device: rising[at], needs: f64::INFINITY };
        Factors::new(size, matrix).map_err(hopeless)?.solve(&mut powers);
        rising.iter().zip(powers).try_for_each(|(&device, power)| self.raise(device, power / headroom, power))
    }

    fn raise(&mut self, device: usize, needs: f64, wanted: f64) -> Result<(), Jam> {
        let budget = self.devices[device].spec.max_power_w;
        if needs.is_nan() || needs > budget * ROUNDING {
            return Err(Jam::Drowned { device, needs });
        }
        self.set_power(device, wanted.min(budget).max(self.powers[device]));
        Ok(())
    }

    /// Noise and interference, in watts of the device's own power.
    fn heard_by(&mut self, device: usize) -> f64 {
        let own = &self.devices[device];
        let heard = &self.cells[&own.demand.source].heard;
        let Row { receiver, couplings } = self
            .rows
            .entry(device)
            .or_insert_with(|| Row { receiver: own.receiver(), couplings: Vec::new() });
        let unknown = &heard[couplings.len()..];
        couplings.extend(
            unknown.iter().map(|&(other, its)| if other == device { 0.0 } else { receiver.coupling(its) }),
        );
        self.work += 50 + heard.len();
        let terms =
            heard.iter().zip(&*couplings).map(|(&(other, _), coupling)| coupling * self.powers[other]);
        receiver.noise + terms.sum::<f64>()
    }

    fn sinr(&self, device: usize) -> f64 {
        self.devices[device].sinr_for(self.rates[device])
    }

    fn signal(&self, device: usize) -> Option<Signal> {
        (self.rates[device] > 0.0).then(|| Signal { rate: self.rates[device], power: self.powers[device] })
    }

    fn set_power(&mut self, device: usize, power: f64) {
        self.set(device, Some(Signal { rate: self.rates[device], power }));
    }

    fn write(&mut self, device: usize, signal: Option<Signal>) {
        match (self.signal(device), signal) {
            (None, Some(_)) => self.enter(device),
            (Some(_), None) => self.leave(device),
            _ => {}
        }
        (self.rates[device], self.powers[device]) = signal.map_or((0.0, 0.0), |s| (s.rate, s.power));
    }

    fn enter(&mut self, device: usize) {
        let Device { demand, spec, .. } = self.devices[device];
        for channel in &spec.channels {
            let cell = self.cells.entry(channel.node).or_default();
            cell.heard.push((device, channel));
            cell.served.extend((channel.node == demand.source).then_some(device));
        }
    }

    fn leave(&mut self, device: usize) {
        self.rows.remove(&device);
        for channel in &self.devices[device].spec.channels {
            let cell = self.cells.get_mut(&channel.node).expect("a device on the air is in its cells");
            let at = cell.heard.iter().rposition(|&(other, _)| other == device).expect("and is heard there");
            cell.heard.remove(at);
            cell.served.retain(|&other| other != device);
            for other in &cell.served {
                if let Some(row) = self.rows.get_mut(other).filter(|row| at < row.couplings.len()) {
                    row.couplings.remove(at);
                }
            }
        }
    }
}
