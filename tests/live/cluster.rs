//! A leader and a standby, on etcd members of the test's own.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use etcd_client::{Certificate, ConnectOptions, Identity, Permission, TlsOptions};
use serde_json::json;
use tempfile::TempDir;
use tonic::Code;
use tonic_health::pb::health_client::HealthClient;
use tonic_health::pb::{HealthCheckRequest, health_check_response::ServingStatus};
use xhaul::v1;

use crate::access::certificates;
use crate::durability::{after_revisions, assert_has, churn, listed, status, until_durable};
use crate::harness::*;

/// Its members are killed when it is dropped.
struct Etcd {
    members: Vec<Child>,
    addresses: Vec<String>,
    folder: TempDir,
}

impl Drop for Etcd {
    fn drop(&mut self) {
        for member in &mut self.members {
            let _ = member.kill();
            let _ = member.wait();
        }
    }
}

impl Etcd {
    fn start() -> Self {
        Self::start_with(3, "http", &[])
    }

    /// `scheme` is the one that clients use.
    fn start_with(size: usize, scheme: &str, flags: &[&str]) -> Self {
        let free: Vec<_> = (0..2 * size).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
        let urls = |scheme: &str, listeners: &[TcpListener]| -> Vec<_> {
            listeners
                .iter()
                .map(|listener| format!("{scheme}://{}", listener.local_addr().unwrap()))
                .collect()
        };
        let (clients, peers) = (urls(scheme, &free[..size]), urls("http", &free[size..]));
        drop(free);
        let cluster: Vec<_> = (0..size).map(|index| format!("m{index}={}", peers[index])).collect();
        let mut etcd =
            Self { members: Vec::new(), addresses: clients.clone(), folder: TempDir::new().unwrap() };
        for (index, (client, peer)) in clients.iter().zip(&peers).enumerate() {
            let member = Command::new("etcd")
                .args(["--name", &format!("m{index}"), "--initial-cluster", &cluster.join(",")])
                .args(["--listen-client-urls", client, "--advertise-client-urls", client])
                .args(["--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer])
                .args(["--heartbeat-interval", "50", "--election-timeout", "500"])
                .args(flags)
                .current_dir(etcd.folder.path())
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn();
            etcd.members.push(member.expect("etcd is installed, as by `apt-get install etcd-server`"));
        }
        etcd
    }

    fn serve(&self, prefix: &str) -> Server {
        Server::start(&["--etcd", &self.addresses.join(","), "--etcd-prefix", prefix, "--etcd-lease", "3s"])
    }

    /// A leader with the network `star(3)`, and its standby.
    async fn pair(&self) -> (Server, Server) {
        let (leader, standby) = (self.serve("/east"), self.serve("/east"));
        leader.replace(star(3)).await;
        (leader, standby)
    }

    fn signal(&self, members: std::ops::Range<usize>, name: &str) {
        let ids = self.members[members].iter().map(|member| member.id().to_string());
        assert!(Command::new("kill").arg(format!("-{name}")).args(ids).status().unwrap().success());
    }

    async fn keys(&self, prefix: &str) -> Vec<etcd_client::KeyValue> {
        let client = etcd_client::Client::connect(&self.addresses, None).await.unwrap();
        let all = Some(etcd_client::GetOptions::new().with_prefix());
        client.kv_client().max_decoding_message_size(usize::MAX).get(prefix, all).await.unwrap().take_kvs()
    }
}

async fn health(server: &Server) -> ServingStatus {
    HealthClient::new(server.channel.clone())
        .check(HealthCheckRequest::default())
        .await
        .unwrap()
        .into_inner()
        .status()
}

async fn until_health(server: &Server, wanted: ServingStatus) {
    eventually(&format!("it is {wanted:?}"), async || (health(server).await == wanted).then_some(())).await;
}

async fn refusal_of_a_failure_report(server: &Server) -> tonic::Status {
    let report: v1::ReportFailureRequest = message(json!({"links": ["s-h1"]}));
    let refusal = server.failures().report_failure(report).await.unwrap_err();
    assert_eq!(refusal.code(), Code::Unavailable);
    refusal
}

#[tokio::test]
async fn a_standby_names_the_leader_and_takes_over_with_all_that_was_acknowledged() {
    let etcd = Etcd::start();
    let (leader, standby) = etcd.pair().await;
    assert_eq!(
        [health(&leader).await, health(&standby).await],
        [ServingStatus::Serving, ServingStatus::NotServing]
    );
    let refusal = refusal_of_a_failure_report(&standby).await;
    assert!(refusal.message().contains(&leader.address));
    assert_eq!(refusal.metadata().get("xhaul-leader").unwrap(), &leader.address);
    assert_eq!([status(&leader).await.leader, status(&standby).await.leader], [&*leader.address; 2]);
    assert!(standby.http_get("/", "").starts_with("HTTP/1.1 503"));
    assert!(standby.http_get("/metrics", "").contains("xhaul_leading 0"));

    let kill = async {
        after_revisions(&leader, 40).await;
        leader.signal("KILL");
    };
    let (acknowledged, ()) = tokio::join!(churn(&leader, "d"), kill);
    // The command waits out the takeover.
    assert!(run(&["list", "--server", &format!("{},{}", leader.address, standby.address)]).contains("d-0-1"));
    until_health(&standby, ServingStatus::Serving).await;
    assert_has(&standby, &acknowledged).await;
}

#[tokio::test]
async fn a_paused_leader_wakes_to_answer_nothing_and_commit_nothing() {
    let etcd = Etcd::start();
    let (old, new) = etcd.pair().await;
    old.put(task("a", 1.0, 1.0, dedicated())).await;
    let mut watch = old.watch(0, json!({})).await;
    let pause = async {
        after_revisions(&old, 20).await;
        old.signal("STOP");
        until_health(&new, ServingStatus::Serving).await;
        new.remove(&["a"]).await.unwrap();
        let state = listed(&new);
        old.signal("CONT");
        state
    };
    let (acknowledged, state) = tokio::join!(churn(&old, "d"), pause);
    refusal_of_a_failure_report(&old).await;
    let read = old.placements().get_placement(v1::GetPlacementRequest { demand_id: "a".into() }).await;
    assert_eq!(read.unwrap_err().code(), Code::Unavailable);
    let end = loop {
        if let Err(end) = watch.message().await.map(Option::unwrap) {
            break end;
        }
    };
    assert_eq!(end.code(), Code::Unavailable);

    // It follows in its turn, and what it then leads with is the other's state and none of its own.
    eventually("it follows", async || (status(&old).await.leader == new.address).then_some(())).await;
    new.signal("TERM");
    until_health(&old, ServingStatus::Serving).await;
    assert_eq!(listed(&old), state);
    assert_has(&old, &acknowledged).await;
}

#[tokio::test]
async fn a_leader_whose_key_is_gone_is_fenced_before_it_knows() {
    let etcd = Etcd::start();
    let members = etcd.addresses.join(",");
    let server = Server::start(&["--etcd", &members, "--etcd-lease", "10m"]);
    server.replace(star(2)).await;
    let log = etcd.keys("/xhaul/log").await.len();
    let mut client = etcd_client::Client::connect(&etcd.addresses, None).await.unwrap();
    client.delete("/xhaul/leader", None).await.unwrap();
    let refusal = server.try_put(json!([task("a", 1.0, 1.0, json!({}))])).await.unwrap_err();
    assert!(refusal.message().contains("no longer the leader"), "{refusal}");
    assert_eq!(etcd.keys("/xhaul/log").await.len(), log);
}

#[tokio::test]
async fn the_loss_of_one_member_is_ridden_out_and_of_the_quorum_waited_out() {
    let etcd = Etcd::start();
    let (leader, standby) = etcd.pair().await;
    etcd.signal(0..1, "KILL");
    let put = async |server: &Server, id| server.try_put(json!([task(id, 1.0, 1.0, json!({}))])).await.ok();
    eventually("a write is taken", async || put(&leader, "a").await).await;

    etcd.signal(1..2, "STOP");
    until_health(&leader, ServingStatus::NotServing).await;
    refusal_of_a_failure_report(&leader).await;
    etcd.signal(1..2, "CONT");
    let servers = [&leader, &standby];
    let taker = async || {
        for (index, server) in servers.into_iter().enumerate() {
            if put(server, "b").await.is_some() {
                return Some(index);
            }
        }
        None
    };
    let index = eventually("one of them leads", taker).await;
    servers[index].signal("KILL");
    until_health(servers[1 - index], ServingStatus::Serving).await;
    assert_eq!(servers[1 - index].verified().await.len(), 2);
}

#[tokio::test]
async fn a_commit_past_etcds_limits_appears_whole_and_the_log_stays_bounded() {
    let etcd = Etcd::start();
    let (leader, standby) = etcd.pair().await;
    let batch = |round: usize| {
        let label = round.to_string().repeat(1000);
        (0..2000)
            .map(|index| json!({"put_node": {"id": format!("n{index}"), "labels": {"round": label}}}))
            .collect()
    };
    for round in 0..6 {
        leader.update(batch(round)).await.unwrap();
    }
    let kept: usize = etcd.keys("/east/log").await.iter().map(|key| key.value().len()).sum();
    assert!((2_000_000..7_000_000).contains(&kept), "{kept}");

    let before = leader.revision().await;
    let kill = async {
        eventually("it is being stored", async || (leader.revision().await > before).then_some(())).await;
        leader.signal("KILL");
    };
    let (last, ()) = tokio::join!(leader.update(batch(6)), kill);
    until_health(&standby, ServingStatus::Serving).await;
    let topology = standby.run(&["list", "topology", "--json"]);
    let with = |round: usize| topology.matches(&round.to_string().repeat(1000)).count();
    assert!(with(6) == 2000 || (last.is_err() && with(5) == 2000), "{} and {}", with(5), with(6));
}

#[tokio::test]
async fn prefixes_keep_domains_apart_and_a_backup_restores_into_a_new_one() {
    let etcd = Etcd::start();
    let (east, nested) = (etcd.serve("/east"), etcd.serve("/east/log"));
    east.replace(star(2)).await;
    east.put(task("a", 1.0, 1.0, dedicated())).await;
    until_durable(&east).await;
    assert_eq!(nested.verified().await, []);

    let (members, file) = (etcd.addresses.join(","), write(etcd.folder.path(), "backup", ""));
    east.run(&["backup", &file]);
    let restore = |prefix| ["restore", &file, "--etcd", &members, "--etcd-prefix", prefix];
    assert!(run_failing(&restore("/east")).contains("a server is leading"));
    run(&restore("/west"));
    assert!(run_failing(&restore("/west")).contains("already holds a state"));
    assert_eq!(listed(&etcd.serve("/west")), listed(&east));
}

/// One member that asks for a client certificate and a password. Its user `xhaul` may use only the prefix `/east`.
async fn guarded_etcd([ca, cert, key]: &[String; 3]) -> Etcd {
    let tls = ["--cert-file", cert, "--key-file", key, "--trusted-ca-file", ca, "--client-cert-auth"];
    let etcd = Etcd::start_with(1, "https", &[&tls[..], &["--bcrypt-cost", "4"]].concat());
    let [ca, cert, key] = [ca, cert, key].map(|path| std::fs::read(path).unwrap());
    let tls =
        TlsOptions::new().ca_certificate(Certificate::from_pem(ca)).identity(Identity::from_pem(cert, key));
    let connect = async || {
        let options = ConnectOptions::new().with_tls(tls.clone());
        let mut client = etcd_client::Client::connect(&etcd.addresses, Some(options)).await.ok()?;
        client.get("/", None).await.ok().map(|_| client)
    };
    let mut client = eventually("etcd answers", connect).await;
    for name in ["root", "xhaul"] {
        client.user_add(name, format!("{name}'s password"), None).await.unwrap();
        client.role_add(name).await.unwrap();
        client.user_grant_role(name, name).await.unwrap();
    }
    client.role_grant_permission("xhaul", Permission::read_write("/east/").with_prefix()).await.unwrap();
    client.auth_enable().await.unwrap();
    etcd
}

#[tokio::test]
async fn etcd_may_ask_for_a_certificate_and_a_password() {
    let folder = TempDir::new().unwrap();
    let [ours, [other_ca, ..]] = ["ours", "theirs"].map(|name| certificates(folder.path(), name));
    let (etcd, [ca, cert, key]) = (guarded_etcd(&ours).await, &ours);
    let command = |args: &[&str]| {
        let mut command = xhaul(args);
        command.args(["--etcd", &etcd.addresses[0], "--etcd-user", "xhaul"]).envs([
            ("XHAUL_ETCD_PREFIX", "/east"),
            ("XHAUL_ETCD_PASSWORD", "xhaul's password"),
            ("XHAUL_ETCD_CA", ca),
            ("XHAUL_ETCD_CERT", cert),
            ("XHAUL_ETCD_KEY", key),
        ]);
        command
    };
    let serve = || Server::spawn(&mut command(&["serve", "--listen", "127.0.0.1:0", "--log", "error"]));
    let (leader, standby) = (serve(), serve());
    leader.replace(star(2)).await;
    leader.put(task("a", 1.0, 1.0, dedicated())).await;
    let (state, backup) = (listed(&leader), write(folder.path(), "backup", ""));
    leader.run(&["backup", &backup]);
    leader.signal("TERM");
    until_health(&standby, ServingStatus::Serving).await;
    assert_eq!(listed(&standby), state);

    // A server would wait for its settings to work, whereas a restore gives up and says why.
    let restore = || command(&["restore", &backup]);
    for (restore, cause) in [
        (restore().env("XHAUL_ETCD_PASSWORD", "a guess"), "authentication failed"),
        (restore().env("XHAUL_ETCD_PREFIX", "/west"), "permission denied"),
        (restore().env("XHAUL_ETCD_CA", other_ca), "UnknownIssuer"),
        (restore().env_remove("XHAUL_ETCD_CERT").env_remove("XHAUL_ETCD_KEY"), "etcd at https://"),
    ] {
        let output = restore.output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(1) && error.contains(cause), "{cause}: {error}");
    }
}
