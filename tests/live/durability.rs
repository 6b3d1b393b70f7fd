//! What survives a crash, a failing disk, a backup and a replay.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::json;
use tempfile::TempDir;
use tonic::Code;
use xhaul::v1::admin_service_client::AdminServiceClient;
use xhaul::v1::{self, PlacementStatus};

use crate::harness::*;

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

fn serve(directory: &Path) -> Server {
    Server::start(&["--data-dir", text(directory)])
}

/// A server with the network `star(3)`, and the protected task `a`.
async fn small_server(directory: &Path) -> Server {
    let server = serve(directory);
    server.replace(star(3)).await;
    server.put(task("a", 1.0, 10.0, dedicated())).await;
    server
}

pub async fn status(server: &Server) -> v1::GetStatusResponse {
    AdminServiceClient::new(server.channel.clone())
        .get_status(v1::GetStatusRequest {})
        .await
        .unwrap()
        .into_inner()
}

pub async fn until_durable(server: &Server) {
    let is_stored =
        |status: v1::GetStatusResponse| (status.durable_revision == status.revision).then_some(());
    eventually("all is stored", async || is_stored(status(server).await)).await;
}

/// All that a server holds, as the command line lists it.
pub fn listed(server: &Server) -> [String; 5] {
    ["placements", "demands", "topology", "loads", "policy"].map(|what| {
        let mut listing: serde_json::Value =
            serde_json::from_str(&server.run(&["list", what, "--json"])).unwrap();
        listing.as_object_mut().unwrap().remove("revision");
        listing.to_string()
    })
}

/// Puts and removes demands from several callers, until the server stops taking them. Returns what was
/// acknowledged for each id, less those whose removal was cut off.
pub async fn churn(server: &Server, name: &str) -> BTreeMap<String, Option<v1::Placement>> {
    let caller = async |caller: usize| {
        let mut acknowledged = BTreeMap::new();
        for index in 0.. {
            let id = format!("{name}-{caller}-{index}");
            let Ok(mut put) = server.try_put(json!([task(&id, 0.0001, 0.001, dedicated())])).await else {
                break;
            };
            match index % 3 {
                0 if server.remove(&[&id]).await.is_err() => break,
                0 => acknowledged.insert(id, None),
                _ => acknowledged.insert(id, put.placements.pop()),
            };
        }
        acknowledged
    };
    futures_util::future::join_all((0..4).map(caller)).await.into_iter().flatten().collect()
}

pub async fn assert_has(server: &Server, acknowledged: &BTreeMap<String, Option<v1::Placement>>) {
    let held: BTreeMap<_, _> =
        server.verified().await.into_iter().map(|p| (p.demand_id.clone(), p)).collect();
    for (id, placement) in acknowledged {
        assert_eq!(held.get(id), placement.as_ref(), "{id}");
    }
}

/// Returns once a server has made this many more revisions.
pub async fn after_revisions(server: &Server, count: u64) {
    let wanted = server.revision().await + count;
    eventually("it has been busy", async || (server.revision().await >= wanted).then_some(())).await;
}

#[tokio::test]
async fn acknowledged_means_durable() {
    let directory = TempDir::new().unwrap();
    let (mut server, mut acknowledged) = (small_server(directory.path()).await, BTreeMap::new());
    for round in 0..5 {
        let kill = async {
            after_revisions(&server, 15 + 7 * round).await;
            server.signal("KILL");
        };
        let name = format!("r{round}");
        let (more, ()) = tokio::join!(churn(&server, &name), kill);
        let highest = more.values().flatten().map(|placement| placement.revision).max().unwrap();
        acknowledged.extend(more);
        drop(server);
        server = serve(directory.path());
        assert_has(&server, &acknowledged).await;
        assert!(next(&mut server.watch(highest, json!({})).await).await.reset);
        assert!(server.revision().await > highest);
    }
}

#[tokio::test]
async fn each_streamed_batch_is_durable_when_it_is_answered() {
    let directory = TempDir::new().unwrap();
    let server = small_server(directory.path()).await;
    let batch = |index| {
        message::<v1::StreamTopologyRequest>(json!({"events": [{"put_node": {"id": format!("n{index}")}}]}))
    };
    let batches = futures_util::stream::iter((0..3000).map(batch));
    let mut answers = server.topology().stream_topology(batches).await.unwrap().into_inner();
    for _ in 0..1000 {
        assert_eq!(next(&mut answers).await.refusal, None);
    }
    drop(server);
    let topology = serve(directory.path()).run(&["list", "topology", "--json"]);
    assert!((0..1000).all(|index| topology.contains(&format!("\"n{index}\""))));
}

#[tokio::test]
async fn a_restart_keeps_failures_and_waiting_demands_and_passes_over_the_scenario() {
    let directory = TempDir::new().unwrap();
    let server = small_server(directory.path()).await;
    server.set_policy(json!({"max_utilization": 0.9})).await.unwrap();
    server.update(json!([{"put_node": {"id": "t", "compute": {"cpu": 1}}}])).await.unwrap();
    server.put(task("orphan", 1.0, 1.0, json!({"source": "t"}))).await;
    server.update(json!([{"remove_node": "t"}])).await.unwrap();
    server.fail(json!({"links": ["s-h1"]})).await;
    server.until("a", PlacementStatus::Placed).await;
    eventually("the orphan has been tried", async || {
        (reason(&server.get("orphan").await) == v1::ReasonCode::SourceUnavailable).then_some(())
    })
    .await;
    until_durable(&server).await;
    let before = listed(&server);
    drop(server);

    let scenario = write(directory.path(), "other.json", json!({"topology": star(1)}).to_string());
    let server = Server::start(&["--data-dir", text(directory.path()), "--scenario", &scenario]);
    assert_eq!(listed(&server), before);
    server.update(json!([{"put_node": {"id": "t", "compute": {"cpu": 1}}}])).await.unwrap();
    server.until("orphan", PlacementStatus::Placed).await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_failing_disk_refuses_writes_while_failover_and_reads_go_on() {
    use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
    let directory = TempDir::new().unwrap();
    let server = small_server(directory.path()).await;
    let usual = getrlimit(Resource::Fsize);
    let limit_files = |current| {
        prlimit(Some(Pid::from_child(&server.process)), Resource::Fsize, Rlimit { current, ..usual }).unwrap()
    };

    limit_files(Some(0));
    let first = server.try_put(json!([task("caught", 1.0, 1.0, json!({}))])).await.unwrap_err();
    assert!(first.message().contains("a crash would lose it"), "{first}");
    let later = server.remove(&["a"]).await.unwrap_err();
    assert_eq!([first.code(), later.code()], [Code::Unavailable; 2]);
    assert!(
        later.message().contains(text(directory.path())) && later.message().contains("Nothing was changed"),
        "{later}"
    );
    assert!(server.http_get("/metrics", "").contains("xhaul_journal_failing 1"));
    server.fail(json!({"links": ["s-h1"]})).await;
    assert_eq!(hosts(&server.until("a", PlacementStatus::Placed).await), ["h2", "h3"]);
    server.repaired().await;

    limit_files(usual.current);
    until_durable(&server).await;
    server.put(task("after", 1.0, 1.0, json!({}))).await;
    let before = listed(&server);
    drop(server);
    assert_eq!(listed(&serve(directory.path())), before);
}

#[tokio::test]
async fn a_directory_in_use_or_damaged_is_refused_by_name() {
    let directory = TempDir::new().unwrap();
    let (name, file) = (text(directory.path()), directory.path().join("state.redb"));
    let refusal = || run_failing(&["serve", "--listen", "127.0.0.1:0", "--data-dir", name]);
    let server = small_server(directory.path()).await;
    assert!(refusal().contains(&format!("{name} is in use")));
    drop(server);

    let mut bytes = std::fs::read(&file).unwrap();
    bytes[4096..].iter_mut().step_by(512).for_each(|byte| *byte ^= 0xff);
    std::fs::write(&file, &bytes).unwrap();
    assert!(refusal().contains(&format!("{name} is damaged")));
    assert!(std::fs::read(&file).unwrap() == bytes);
}

#[tokio::test]
async fn a_backup_of_a_running_or_stopped_server_restores_to_the_same_state() {
    let folder = TempDir::new().unwrap();
    let [live, stopped, first, second] =
        ["live", "stopped", "first", "second"].map(|name| folder.path().join(name));
    let server = Server::running("metro sites=64 count=1500").await;
    server.run(&["backup", text(&live)]);
    run(&["restore", text(&live), "--data-dir", text(&first)]);
    run(&["backup", text(&stopped), "--data-dir", text(&first)]);
    run(&["restore", text(&stopped), "--data-dir", text(&second)]);
    let restored = serve(&second);
    assert!(listed(&restored) == listed(&server));
    assert!(restored.revision().await > server.revision().await);

    assert!(
        run_failing(&["restore", text(&live), "--data-dir", text(&first)]).contains("already holds a state")
    );
    let cut = write(folder.path(), "cut", &std::fs::read(&live).unwrap()[..1000]);
    let third = folder.path().join("third");
    assert!(
        run_failing(&["restore", &cut, "--data-dir", text(&third)]).contains("cut short") && !third.exists()
    );
}

#[tokio::test]
async fn a_recording_replays_across_a_crash() {
    let directory = TempDir::new().unwrap();
    let recording = directory.path().join("events");
    let start = || Server::start(&["--data-dir", text(directory.path()), "--record", text(&recording)]);
    let server = start();
    server.replace(star(4)).await;
    let put = server
        .try_put(json!([task("a", 6.0, 10.0, dedicated()), task("b", 3.0, 10.0, dedicated())]))
        .await
        .unwrap();
    let replayed = |more: &[&str]| {
        serde_json::from_str::<v1::Plan>(&run(&[&["replay", text(&recording), "--json"], more].concat()))
            .unwrap()
            .placements
    };
    eventually("the put is recorded", async || (replayed(&[]) == put.placements).then_some(())).await;
    drop(server);

    let mut server = start();
    server.fail(json!({"nodes": ["h1"]})).await;
    let last = server.repaired().await;
    server.signal("TERM");
    assert!(server.process.wait().unwrap().success());
    assert_eq!(replayed(&[]), last);
    assert_eq!(replayed(&["--until", &put.revision.to_string()]), put.placements);
    assert_ne!(last, put.placements);
}

#[tokio::test]
async fn a_migration_in_progress_survives_a_crash_and_replays() {
    let directory = TempDir::new().unwrap();
    let recording = directory.path().join("events");
    let start = || Server::start(&["--data-dir", text(directory.path()), "--record", text(&recording)]);
    let server = start();
    let id = server.propose_drain().await;
    server.apply(json!({"id": id})).await.unwrap();
    server.confirm(id, 1).await.unwrap();
    let (before, state) = (server.migration(id).await, listed(&server));
    assert_eq!(before.migration.as_ref().unwrap().running_steps, [2]);
    drop(server);

    let mut server = start();
    let after = server.migration(id).await;
    assert_eq!((after.migration, after.steps), (before.migration, before.steps));
    assert_eq!(listed(&server), state);
    assert_eq!(server.confirm(id, 2).await.unwrap().state(), v1::MigrationState::Completed);
    assert_eq!(server.cores_used().await, [0.0, 5.0, 0.0]);
    let last = server.verified().await;
    server.signal("TERM");
    assert!(server.process.wait().unwrap().success());
    let replayed: v1::Plan = serde_json::from_str(&run(&["replay", text(&recording), "--json"])).unwrap();
    assert_eq!(replayed.placements, last);
}

/// The fixture has all five kinds, a failed link and a migration in progress. It must never be made again:
/// it stands for the directories that operators already have.
#[tokio::test]
async fn a_directory_of_format_1_is_read() {
    let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1");
    let read = |name: &str| serde_json::from_slice(&std::fs::read(kept.join(name)).unwrap()).unwrap();
    let directory = TempDir::new().unwrap();
    std::fs::copy(kept.join("state.redb"), directory.path().join("state.redb")).unwrap();
    let server = serve(directory.path());

    let scenario: v1::Scenario = serde_json::from_str(&server.run(&["list", "scenario", "--json"])).unwrap();
    assert_eq!(scenario, message(read("scenario.json")));
    let plan: v1::Plan = message(read("plan.json"));
    assert_eq!(server.verified().await, plan.placements);
    assert_eq!(server.list(json!({})).await.vms, plan.vms);
    let before: v1::GetMigrationResponse = message(read("migration.json"));
    let id = before.migration.as_ref().unwrap().id;
    let after = server.migration(id).await;
    assert_eq!((after.migration, after.steps), (before.migration, before.steps));
    assert_eq!(server.confirm(id, 1).await.unwrap().finished_steps, 1);
}
