//! Runs a recording's events again, and holds each to the result that it had.

use anyhow::{Context, Result, ensure};

use super::entry::{digest, read_event};
use super::{Image, Snapshot, State};
use crate::wire::stored::pb;

pub struct Replayed {
    /// The state that the last event left.
    pub snapshot: Snapshot,
    pub events: usize,
    /// How often the server began anew.
    pub starts: usize,
}

/// Stops early once the state has reached the revision `until`.
pub fn replay(entries: impl Iterator<Item = Result<pb::Entry>>, until: u64) -> Result<Replayed> {
    let (mut run, mut events, mut starts) = (None, 0, 0);
    for entry in entries {
        let pb::Entry { revision, digest, event } = entry?;
        if revision > until {
            break;
        }
        match event.context("it has an event that only a newer xhaul knows")? {
            pb::entry::Event::Start(records) => {
                let snapshot = Image::read(&records)?.snapshot();
                (run, starts) = (Some((State::restore(&snapshot), snapshot)), starts + 1);
            }
            event => {
                let (state, snapshot) = run.as_mut().context("it does not begin with a state")?;
                events += 1;
                repeat(state, snapshot, event, (revision, digest))
                    .with_context(|| format!("event {events}, at revision {revision}"))?;
            }
        }
    }
    let (_, snapshot) = run.context("it holds no state that early")?;
    Ok(Replayed { snapshot, events, starts })
}

fn repeat(
    state: &mut State,
    snapshot: &mut Snapshot,
    event: pb::entry::Event,
    had: (u64, u32),
) -> Result<()> {
    let event = read_event(state.topology(), state.policy(), event)?;
    let revision = state.apply(&event).context("it was taken when recorded, and is now refused")?;
    ensure!(
        (state.revision(), digest(revision.as_ref())) == had,
        "it now leads to other placements than it did; replay with the version of xhaul that recorded it"
    );
    revision.iter().for_each(|revision| snapshot.advance(revision));
    Ok(())
}
