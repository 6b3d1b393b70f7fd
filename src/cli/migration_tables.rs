//! Migrations, for people.

use std::time::Duration;

use anyhow::Result;

use super::output::{self, count, plain, say};
use super::tables::route;
use crate::model::figure;
use crate::wire::v1;

pub fn migrations(migrations: &[v1::Migration]) -> Result<()> {
    let row = |migration: &v1::Migration| {
        [
            migration.id.to_string(),
            word(migration.cause().as_str_name()),
            word(migration.state().as_str_name()),
            format!("{} of {}", migration.finished_steps, migration.step_count),
            migration.move_count.to_string(),
            estimate(migration.estimated_ms),
            migration.note.clone(),
        ]
    };
    output::table(
        ["id", "cause", "state", ">steps", ">moves", ">estimate", "note"],
        migrations.iter().map(row),
    )
}

pub fn plan(
    v1::GetMigrationResponse { migration, stuck, steps, .. }: &v1::GetMigrationResponse,
) -> Result<()> {
    let Some(migration) = migration else { return Ok(say!("Found nothing worth moving.")?) };
    if !steps.is_empty() {
        output::table(
            [">step", "state", "demand", "from", "to", ">estimate"],
            steps.iter().flat_map(step_rows),
        )?;
        say!()?;
        output::table(
            ["kind", "admitted", "degraded", "objective", "mean ms"],
            migration.gains.iter().map(gain_row),
        )?;
        say!()?;
    }
    if !stuck.is_empty() {
        let row = |stuck: &v1::StuckDemand| {
            [
                stuck.demand_id.clone(),
                stuck.reason.as_ref().map(|reason| reason.message.clone()).unwrap_or_default(),
            ]
        };
        output::table(["stuck", "reason"], stuck.iter().map(row))?;
        say!()?;
    }
    say!("{}", standing(migration))?;
    if migration.cut_short {
        say!("The move budget or the time limit cut it short, so another plan may follow.")?;
    }
    if migration.id != 0 && migration.state() == v1::MigrationState::Proposed {
        say!("`xhaul migrate apply {}` starts it, unless the server does so itself.", migration.id)?;
    }
    Ok(())
}

/// "Migration 7 (drain, 3 moves) is running: 1 of 3 steps finished, step 2 awaits confirmation."
pub fn standing(migration: &v1::Migration) -> String {
    let size = format!(
        "{}, {}",
        word(migration.cause().as_str_name()),
        count(migration.move_count as usize, "move")
    );
    if migration.id == 0 {
        return format!("This plan ({size}) was not kept.");
    }
    let mut parts = vec![format!(
        "{} of {} finished",
        migration.finished_steps,
        count(migration.step_count as usize, "step")
    )];
    let running: Vec<_> = migration.running_steps.iter().map(u32::to_string).collect();
    parts.extend(
        (!running.is_empty()).then(|| format!("awaiting confirmation of step {}", running.join(", "))),
    );
    parts.extend((!migration.note.is_empty()).then(|| plain(&migration.note)));
    format!(
        "Migration {} ({size}) is {}: {}.",
        migration.id,
        word(migration.state().as_str_name()),
        parts.join("; ")
    )
}

pub fn updates(message: &v1::WatchMigrationsResponse) -> Result<()> {
    for update in &message.changed {
        for step in &update.steps {
            for each in &step.moves {
                let (state, [from, to]) = (word(step.state().as_str_name()), sides(each));
                let line = format!("step {} {state}: {} from {from} to {to}", step.number, each.demand_id);
                say!("{}  {}", message.revision, plain(&line))?;
            }
        }
        update
            .migration
            .iter()
            .try_for_each(|migration| say!("{}  {}", message.revision, standing(migration)))?;
    }
    Ok(())
}

/// One row for each move. What belongs to the whole step stands on the first.
fn step_rows(step: &v1::MigrationStep) -> impl Iterator<Item = [String; 6]> {
    step.moves.iter().enumerate().map(|(index, each)| {
        let once = |text: String| if index == 0 { text } else { String::new() };
        let ([from, to], vm) = (sides(each), &step.whole_vm);
        let demand =
            if vm.is_empty() { each.demand_id.clone() } else { format!("{} (with {vm})", each.demand_id) };
        let state = word(step.state().as_str_name());
        [once(step.number.to_string()), once(state), demand, from, to, once(estimate(step.estimated_ms))]
    })
}

/// A move's routes before and after. A route that stays is left out.
fn sides(each: &v1::DemandMove) -> [String; 2] {
    let shows_backup = each.from_backup != each.to_backup;
    let shows_primary = each.from_primary != each.to_primary || !shows_backup;
    [(&each.from_primary, &each.from_backup), (&each.to_primary, &each.to_backup)].map(|(primary, backup)| {
        let primary = shows_primary.then(|| primary.as_ref().map_or("waiting".into(), route));
        let backup = shows_backup
            .then(|| backup.as_ref().map_or("no backup".into(), |r| format!("backup {}", route(r))));
        primary.into_iter().chain(backup).collect::<Vec<String>>().join("; ")
    })
}

fn gain_row(gain: &v1::MigrationGain) -> [String; 5] {
    let change = |read: fn(v1::KindStanding) -> f64| {
        let [before, after] = [gain.before, gain.after].map(|side| figure(read(side.unwrap_or_default())));
        if before == after { before } else { format!("{before} to {after}") }
    };
    [
        gain.kind.clone(),
        change(|side| side.admitted.into()),
        change(|side| side.degraded.into()),
        change(|side| side.objective),
        change(|side| side.mean_delay_ms),
    ]
}

fn estimate(ms: f64) -> String {
    humantime::format_duration(Duration::from_secs((ms / 1e3).ceil() as u64)).to_string()
}

/// `STEP_STATE_ROLLED_BACK` as "rolled back".
fn word(enum_name: &str) -> String {
    enum_name.split('_').skip(2).collect::<Vec<_>>().join(" ").to_lowercase()
}
