//! Migrations, as an orchestrator and an operator see them.

use serde_json::{Value, json};
use tonic::transport::Channel;
use tonic::{Code, Status};
use xhaul::v1::migration_service_client::MigrationServiceClient;
use xhaul::v1::{self, MigrationCause, MigrationState, PlacementStatus, StepState};

use crate::harness::*;

impl Server {
    pub fn migrations(&self) -> MigrationServiceClient<Channel> {
        MigrationServiceClient::new(self.channel.clone())
    }

    pub async fn propose(&self, request: Value) -> Result<v1::ProposeMigrationResponse, Status> {
        Ok(self
            .migrations()
            .propose_migration(message::<v1::ProposeMigrationRequest>(request))
            .await?
            .into_inner())
    }

    pub async fn apply(&self, request: Value) -> Result<v1::Migration, Status> {
        let reply = self.migrations().apply_migration(message::<v1::ApplyMigrationRequest>(request)).await?;
        Ok(reply.into_inner().migration.unwrap())
    }

    pub async fn confirm(&self, id: u64, step: u32) -> Result<v1::Migration, Status> {
        Ok(self
            .migrations()
            .confirm_step(v1::ConfirmStepRequest { id, step })
            .await?
            .into_inner()
            .migration
            .unwrap())
    }

    pub async fn migration(&self, id: u64) -> v1::GetMigrationResponse {
        let request = v1::GetMigrationRequest { id, ..Default::default() };
        self.migrations().get_migration(request).await.unwrap().into_inner()
    }

    pub async fn migration_reaches(&self, id: u64, state: MigrationState) -> v1::Migration {
        eventually(&format!("the migration is {state:?}"), async || {
            self.migration(id).await.migration.filter(|migration| migration.state() == state)
        })
        .await
    }

    /// Puts `a` and `b` on `h1` of a star, drains it, and returns the id of the plan that moves them in that order.
    pub async fn propose_drain(&self) -> u64 {
        self.replace(star(3)).await;
        self.put(task("a", 2.0, 10.0, json!({"priority": 1}))).await;
        self.put(task("b", 3.0, 10.0, json!({}))).await;
        self.set_h1_drained(true).await;
        self.propose(json!({})).await.unwrap().migration.unwrap().id
    }

    /// `h1` is the nearest host of a star.
    async fn set_h1_drained(&self, drained: bool) {
        self.update(json!([{"put_node": {"id": "h1", "drained": drained, "compute": {"cpu": 10}}}]))
            .await
            .unwrap();
    }

    /// Proposes a plan, has the server confirm its steps, and waits for its end.
    async fn migrate(&self, request: Value) -> v1::Migration {
        let id = self.propose(request).await.unwrap().migration.expect("a plan").id;
        self.apply(json!({"id": id, "auto_confirm": true})).await.unwrap();
        self.migration_reaches(id, MigrationState::Completed).await
    }

    /// `a` fills `h1` and `b` fills `h2`, though each is nearer to the other's host. `h3` is far from both.
    async fn crossed(spare_cores: f64) -> Self {
        let mut topology = network(
            &[("h1", 4.0), ("h2", 4.0), ("h3", spare_cores)],
            &[
                ("s", "h1", 100.0, 5.0),
                ("s", "h2", 100.0, 1.0),
                ("s", "h3", 100.0, 9.0),
                ("t", "h1", 100.0, 1.0),
                ("t", "h2", 100.0, 5.0),
                ("t", "h3", 100.0, 9.0),
            ],
        );
        (0..3).for_each(|host| topology["nodes"][host]["stub"] = json!(true));
        let server = Self::with(topology).await;
        server.fail(json!({"nodes": ["h2"]})).await;
        let a = server.put(task("a", 4.0, 1.0, json!({}))).await;
        server.recover(json!({"nodes": ["h2"]})).await;
        let b = server.put(task("b", 4.0, 1.0, json!({"source": "t"}))).await;
        assert_eq!([hosts(&a)[0], hosts(&b)[0]], ["h1", "h2"]);
        server
    }

    pub async fn cores_used(&self) -> Vec<f64> {
        self.loads().await.hosts.iter().map(|host| host.cpu.unwrap().used).collect()
    }
}

#[tokio::test]
async fn a_step_makes_before_it_breaks() {
    let server = Server::start(&[]);
    let id = server.propose_drain().await;
    let mut placements = server.watch(server.revision().await, json!({})).await;
    let request = v1::WatchMigrationsRequest { after_revision: id };
    let mut migrations = server.migrations().watch_migrations(request).await.unwrap().into_inner();
    let mut next_steps = async || {
        let steps = next(&mut migrations).await.changed.remove(0).steps;
        steps.iter().map(|step| (step.moves[0].demand_id.clone(), step.state())).collect::<Vec<_>>()
    };
    assert_eq!(server.cores_used().await, [5.0, 0.0, 0.0]);

    server.apply(json!({"id": id})).await.unwrap();
    assert_eq!(next_steps().await, [("a".into(), StepState::Running)]);
    assert_eq!((server.cores_used().await, hosts(&server.get("a").await)), (vec![5.0, 2.0, 0.0], ["h1", ""]));
    assert_eq!(server.confirm(id, 2).await.unwrap_err().code(), Code::FailedPrecondition);

    let confirmed = server.confirm(id, 1).await.unwrap();
    assert_eq!(server.confirm(id, 1).await.unwrap(), confirmed);
    assert_eq!(next_steps().await, [("a".into(), StepState::Done), ("b".into(), StepState::Running)]);
    let seen = next(&mut placements).await.changed;
    assert_eq!((seen.len(), hosts(&seen[0])), (1, ["h2", ""]), "a reservation is no change of placement");

    assert_eq!(server.confirm(id, 2).await.unwrap().state(), MigrationState::Completed);
    assert_eq!(server.cores_used().await, [0.0, 5.0, 0.0]);
    assert_eq!(server.propose(json!({})).await.unwrap().migration, None);
}

#[tokio::test]
async fn two_demands_on_full_hosts_swap_through_spare_room_and_overbook_nothing() {
    let server = Server::crossed(4.0).await;
    let id = server.propose(json!({})).await.unwrap().migration.unwrap().id;
    server.apply(json!({"id": id, "parallel_steps": 3})).await.unwrap();
    for step in 1..=3 {
        // Each step needs the room that the one before it releases, so they cannot run together.
        let steps = server.migration(id).await.steps;
        let running = steps.iter().filter(|step| step.state() == StepState::Running);
        assert_eq!(running.map(|step| step.number).collect::<Vec<_>>(), [step]);
        assert_eq!(server.cores_used().await, [4.0; 3], "both workloads and one reservation");
        server.confirm(id, step).await.unwrap();
        assert!(
            server.verified().await.iter().all(|placement| placement.status() == PlacementStatus::Placed)
        );
    }
    server.migration_reaches(id, MigrationState::Completed).await;
    assert_eq!([hosts(&server.get("a").await)[0], hosts(&server.get("b").await)[0]], ["h2", "h1"]);
    assert_eq!(server.cores_used().await, [4.0, 4.0, 0.0]);
}

#[tokio::test]
async fn a_swap_between_full_hosts_with_no_spare_room_is_not_proposed() {
    let server = Server::crossed(3.0).await;
    assert_eq!(server.propose(json!({})).await.unwrap().migration, None);
    assert_eq!(server.cores_used().await, [4.0, 4.0, 0.0]);
}

#[tokio::test]
async fn a_workload_is_not_moved_back_and_forth() {
    let server = Server::with(star(2)).await;
    server.put(task("a", 2.0, 10.0, json!({}))).await;
    server.set_h1_drained(true).await;
    server.migrate(json!({})).await;
    server.set_h1_drained(false).await;
    assert_eq!(server.propose(json!({})).await.unwrap().migration, None, "it is cooling down");
    assert_eq!(hosts(&server.get("a").await), ["h2", ""]);

    let eager = json!({"ignore_cool_down": true, "min_gain": 0});
    assert_eq!(server.migrate(eager.clone()).await.cause(), MigrationCause::LowerDelay);
    assert_eq!(hosts(&server.get("a").await), ["h1", ""]);
    assert_eq!(server.propose(eager).await.unwrap().migration, None, "no host is better");
}

#[tokio::test]
async fn a_move_to_a_smaller_vm_that_is_no_faster_is_a_consolidation() {
    let server = Server::with(network(&[("h1", 64.0)], &[("s", "h1", 100.0, 1.0)])).await;
    for (id, cpu) in [("large", 20), ("small", 2)] {
        server
            .put(json!({"id": id, "source": "s", "chain": {"functions": [{"name": "f", "cpu": cpu}]}}))
            .await;
    }
    server.remove(&["large"]).await.unwrap();
    assert_eq!(server.cores_used().await, [32.0]);
    assert_eq!(server.migrate(json!({})).await.cause(), MigrationCause::Consolidation);
    assert_eq!(server.cores_used().await, [8.0]);
}

#[tokio::test]
async fn an_orchestrator_that_never_confirms_loses_its_reservation() {
    let server = Server::start(&[]);
    let id = server.propose_drain().await;
    server.apply(json!({"id": id, "step_timeout_ms": 1})).await.unwrap();
    assert!(server.migration_reaches(id, MigrationState::Failed).await.note.contains("not confirmed"));
    assert_eq!(server.cores_used().await, [5.0, 0.0, 0.0]);
    assert_eq!(server.confirm(id, 1).await.unwrap_err().code(), Code::FailedPrecondition);
}

#[tokio::test]
async fn a_failure_in_the_middle_of_a_migration_supersedes_it() {
    let server = Server::start(&[]);
    let id = server.propose_drain().await;
    server.apply(json!({"id": id})).await.unwrap();
    assert_eq!(server.fail(json!({"links": ["s-h2"]})).await.changed, []);
    let now = server.migration(id).await;
    assert_eq!(
        (now.migration.unwrap().state(), now.steps[0].state()),
        (MigrationState::Superseded, StepState::RolledBack)
    );
    assert_eq!(server.cores_used().await, [5.0, 0.0, 0.0]);
}

#[tokio::test]
async fn a_plan_that_would_stop_half_way_is_refused_before_it_begins() {
    let server = Server::start(&[]);
    let id = server.propose_drain().await;
    server.put(task("c", 7.0, 10.0, json!({}))).await;
    let refusal = server.apply(json!({"id": id})).await.unwrap_err();
    assert_eq!(refusal.code(), Code::FailedPrecondition);
    assert!(refusal.message().contains("step 2 cannot start"), "{refusal}");
    assert_eq!(server.cores_used().await, [5.0, 7.0, 0.0]);
}

#[tokio::test]
async fn a_failed_improvement_leaves_the_backup_working() {
    let server = Server::with(star(3)).await;
    server.fail(json!({"nodes": ["h1"]})).await;
    let before = server.put(task("a", 2.0, 10.0, dedicated())).await;
    server.recover(json!({"nodes": ["h1"]})).await;
    let id = server.propose(json!({})).await.unwrap().migration.unwrap().id;
    server.apply(json!({"id": id})).await.unwrap();
    let failure = v1::FailStepRequest { id, step: 1, reason: "no image".into() };
    server.migrations().fail_step(failure).await.unwrap();
    assert_eq!(server.get("a").await, before);
    assert_eq!(hosts(&server.fail(json!({"nodes": ["h2"]})).await.changed[0])[0], "h3");
}

#[tokio::test]
async fn by_default_the_server_proposes_a_drain_and_moves_nothing() {
    let server = Server::with(star(2)).await;
    server.put(task("a", 2.0, 10.0, json!({}))).await;
    server.set_h1_drained(true).await;
    let proposal = eventually("the server proposes", async || {
        server
            .migrations()
            .list_migrations(v1::ListMigrationsRequest {})
            .await
            .unwrap()
            .into_inner()
            .migrations
            .pop()
    })
    .await;
    assert!(proposal.automatic && proposal.state() == MigrationState::Proposed);
    assert_eq!(hosts(&server.get("a").await), ["h1", ""]);
    server.run(&["undrain", "--node", "h1"]);
    assert!(
        server
            .migration_reaches(proposal.id, MigrationState::Superseded)
            .await
            .note
            .contains("no longer drained")
    );
}

#[tokio::test]
async fn auto_migrate_empties_what_is_drained_and_makes_room() {
    let server = Server::start(&["--auto-migrate", "--cool-down", "0s"]);
    server.replace(star(4)).await;
    for i in 0..8 {
        server.put(task(&format!("t{i}"), 1.0, 1.0, dedicated())).await;
    }
    server.run(&["drain", "--node", "h1", "--link", "s-h2"]);
    eventually("both are empty", async || (server.cores_used().await == [0.0, 0.0, 8.0, 8.0]).then_some(()))
        .await;
    server.run(&["undrain", "--node", "h1"]);
    server.put(task("big", 9.0, 1.0, json!({"allowed_hosts": ["h3"]}))).await;
    server.until("big", PlacementStatus::Placed).await;
    assert!(server.verified().await.iter().all(|placement| placement.status() == PlacementStatus::Placed));
}

#[tokio::test]
async fn bad_requests_are_refused_by_field() {
    let server = Server::start(&[]);
    let id = server.propose_drain().await;
    let refusals = [
        (server.propose(json!({"max_moves": 0})).await.unwrap_err(), Code::InvalidArgument, "max_moves"),
        (server.propose(json!({"min_gain": 2})).await.unwrap_err(), Code::InvalidArgument, "min_gain"),
        (server.propose(json!({"causes": [0]})).await.unwrap_err(), Code::InvalidArgument, "causes[0]"),
        (
            server.propose(json!({"cool_down_ms": -1})).await.unwrap_err(),
            Code::InvalidArgument,
            "cool_down_ms",
        ),
        (
            server.apply(json!({"id": id, "parallel_steps": 65})).await.unwrap_err(),
            Code::InvalidArgument,
            "parallel_steps",
        ),
        (server.apply(json!({"id": 1})).await.unwrap_err(), Code::NotFound, "id"),
        (server.confirm(id, 0).await.unwrap_err(), Code::InvalidArgument, "step"),
        (server.confirm(id, u32::MAX).await.unwrap_err(), Code::NotFound, "step"),
    ];
    for (refusal, code, field) in refusals {
        assert!(refusal.code() == code && refusal.message().starts_with(field), "{refusal}");
    }
    assert_eq!(server.propose(json!({"dry_run": true})).await.unwrap().migration.unwrap().id, 0);
    let other = server.propose(json!({})).await.unwrap().migration.unwrap().id;
    server.apply(json!({"id": id})).await.unwrap();
    assert!(server.apply(json!({"id": other})).await.unwrap_err().message().contains("under way"));
}

#[tokio::test]
async fn a_plan_too_large_for_one_reply_comes_in_pages() {
    let (far, near) = ("f".repeat(120), "n".repeat(120));
    let server =
        Server::with(network(&[(&near, 1e4), (&far, 1e4)], &[("s", &near, 1e6, 1.0), ("s", &far, 1e6, 2.0)]))
            .await;
    let demands: Vec<_> = (0..4500).map(|i| task(&format!("{i:0250}"), 1.0, 1.0, json!({}))).collect();
    let request = json!({"demands": demands, "time_limit_ms": 0});
    server.placements().put_demands(message::<v1::PutDemandsRequest>(request)).await.unwrap();
    server
        .update(json!([{"put_node": {"id": near, "drained": true, "compute": {"cpu": 1e4}}}]))
        .await
        .unwrap();
    let first = server.propose(json!({"time_limit_ms": 60_000})).await.unwrap();
    assert!(!first.next_page_token.is_empty());
    let shown = server.run(&["migrate", "show", &first.migration.unwrap().id.to_string(), "--json"]);
    let steps = serde_json::from_str::<v1::GetMigrationResponse>(&shown).unwrap().steps;
    assert!(steps.iter().map(|step| step.number).eq(1..=4500));
}

#[tokio::test]
async fn the_commands_take_a_drain_from_proposal_to_the_end() {
    let server = Server::with(star(2)).await;
    for (id, cpu) in [("a", 1.0), ("b", 1.0), ("c", 1.0)] {
        server.put(task(id, cpu, 1.0, json!({}))).await;
    }
    server.put(task("pinned", 1.0, 1.0, json!({"allowed_hosts": ["h1"]}))).await;
    let shown = server.run(&["drain", "--node", "h1"]);
    assert!(shown.contains("s > h2") && shown.contains("pinned") && shown.contains("is drained"), "{shown}");
    let id = shown.split("migrate apply ").nth(1).unwrap().split('`').next().unwrap();
    assert!(server.run(&["migrate", "apply", id]).contains("awaiting confirmation of step 1"));
    assert!(server.run(&["migrate", "confirm", id, "1"]).contains("1 of 3 steps finished"));
    assert!(server.run(&["migrate", "cancel"]).contains("is cancelled"));
    assert_eq!(server.cores_used().await, [3.0, 1.0]);

    server.remove(&["pinned"]).await.unwrap();
    let next: v1::GetMigrationResponse =
        serde_json::from_str(&server.run(&["migrate", "propose", "--json"])).unwrap();
    let id = next.migration.unwrap().id.to_string();
    assert!(server.run(&["migrate", "apply", &id, "--auto-confirm"]).contains("is completed"));
    assert!(server.run(&["migrate", "list"]).contains("2 of 2"));
    assert!(run_failing(&["drain", "--node", "h9", "--server", &server.address]).contains("no node"));
}
