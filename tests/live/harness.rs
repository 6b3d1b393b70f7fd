//! Starts a server in its own process, and talks to it with default clients.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tonic::transport::Channel;
use tonic::{Status, Streaming};
use xhaul::v1::failure_service_client::FailureServiceClient;
use xhaul::v1::placement_service_client::PlacementServiceClient;
use xhaul::v1::topology_service_client::TopologyServiceClient;
use xhaul::v1::{self, PlacementStatus, ReasonCode};

/// How long a test waits for something that must happen. It bounds a hang, and is no speed target.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// A message from its JSON form.
pub fn message<T: DeserializeOwned>(json: Value) -> T {
    serde_json::from_value(json).expect("a well-formed message")
}

pub fn xhaul(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_xhaul"));
    command.args(args).stdin(Stdio::null());
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("XHAUL_")) {
        command.env_remove(name);
    }
    command
}

/// The standard output of a command that must succeed.
pub fn run(args: &[&str]) -> String {
    let Output { status, stdout, stderr } = xhaul(args).output().unwrap();
    assert!(status.success(), "xhaul {args:?}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// The standard error of a command that must fail, without a panic.
pub fn run_failing(args: &[&str]) -> String {
    let Output { status, stderr, .. } = xhaul(args).output().unwrap();
    let stderr = String::from_utf8(stderr).unwrap();
    assert!(matches!(status.code(), Some(1 | 2)), "xhaul {args:?} ended with {status}: {stderr}");
    stderr
}

pub fn generated(recipe: &str) -> v1::Scenario {
    serde_json::from_str(&run(&["generate", recipe])).unwrap()
}

/// Writes a file, and returns its path.
pub fn write(folder: &Path, name: &str, contents: impl AsRef<[u8]>) -> String {
    std::fs::write(folder.join(name), contents).unwrap();
    folder.join(name).to_str().unwrap().into()
}

/// A topology from hosts with their cores, and links as `(a, b, Mb/s, ms)`. The link from a to b is called `a-b`.
pub fn network(hosts: &[(&str, f64)], links: &[(&str, &str, f64, f64)]) -> Value {
    let mut nodes: Vec<Value> =
        hosts.iter().map(|(id, cpu)| json!({"id": id, "compute": {"cpu": cpu}})).collect();
    for id in links.iter().flat_map(|(a, b, ..)| [a, b]) {
        if !nodes.iter().any(|node| node["id"] == *id) {
            nodes.push(json!({"id": id}));
        }
    }
    let link = |(a, b, mbps, ms): &(&str, &str, f64, f64)| json!({"id": format!("{a}-{b}"), "a": a, "b": b, "capacity_mbps": mbps, "delay_ms": ms});
    json!({"nodes": nodes, "links": links.iter().map(link).collect::<Vec<_>>()})
}

/// The source `s`, and hosts `h1`, `h2` and so on of 10 cores, each 1 ms further than the last over its own link of 100 Mb/s.
pub fn star(hosts: usize) -> Value {
    let names: Vec<String> = (1..=hosts).map(|i| format!("h{i}")).collect();
    let links: Vec<_> =
        names.iter().zip(1..).map(|(name, ms)| ("s", &**name, 100.0, f64::from(ms))).collect();
    network(&names.iter().map(|name| (&**name, 10.0)).collect::<Vec<_>>(), &links)
}

/// A task from `s`, with any other fields of a demand in `more`.
pub fn task(id: &str, cpu: f64, rate_mbps: f64, more: Value) -> Value {
    let mut demand = json!({"id": id, "source": "s", "task": {"cpu": cpu, "rate_mbps": rate_mbps}});
    demand.as_object_mut().unwrap().extend(more.as_object().cloned().unwrap_or_default());
    demand
}

pub fn dedicated() -> Value {
    json!({"protection": "PROTECTION_DEDICATED"})
}

/// The hosts of the primary and the backup, with "" for one that is absent.
pub fn hosts(placement: &v1::Placement) -> [&str; 2] {
    [&placement.primary, &placement.backup]
        .map(|route| route.as_ref().map_or("", |route| &route.sites[0].node))
}

pub fn reason(placement: &v1::Placement) -> ReasonCode {
    placement.reason.as_ref().map_or(ReasonCode::Unspecified, v1::Reason::code)
}

pub async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = probe().await {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

pub async fn next<T>(stream: &mut Streaming<T>) -> T {
    tokio::time::timeout(PATIENCE, stream.message())
        .await
        .expect("a message in time")
        .unwrap()
        .expect("an open stream")
}

/// Killed when dropped.
pub struct Server {
    pub process: Child,
    pub address: String,
    pub channel: Channel,
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Server {
    pub fn start(flags: &[&str]) -> Self {
        Self::spawn(xhaul(&["serve", "--listen", "127.0.0.1:0", "--log", "error"]).args(flags))
    }

    pub fn spawn(serve: &mut Command) -> Self {
        let mut process = serve.stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.take().unwrap()).read_line(&mut line).unwrap();
        let address = line.trim().strip_prefix("listening on ").expect("the server starts").to_string();
        Self {
            process,
            channel: Channel::from_shared(format!("http://{address}")).unwrap().connect_lazy(),
            address,
        }
    }

    pub async fn with(topology: Value) -> Self {
        let server = Self::start(&[]);
        server.replace(topology).await;
        server
    }

    /// A server that runs a generated scenario by its first valid plan.
    pub async fn running(recipe: &str) -> Self {
        let v1::Scenario { topology, demands, .. } = generated(recipe);
        let server = Self::with(json!(topology)).await;
        let request = v1::PutDemandsRequest { demands, time_limit_ms: Some(0.0), ..Default::default() };
        server.placements().put_demands(request).await.unwrap();
        server
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("kill")
                .args([&format!("-{name}"), &self.process.id().to_string()])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Runs a client command against this server.
    pub fn run(&self, args: &[&str]) -> String {
        run(&[args, &["--server", &self.address]].concat())
    }

    /// The whole HTTP/1 response to a GET with these extra header lines.
    pub fn http_get(&self, path: &str, headers: &str) -> String {
        use std::io::{Read, Write};
        let (mut socket, mut response) =
            (std::net::TcpStream::connect(&self.address).unwrap(), String::new());
        let host =
            if headers.contains("Host:") { String::new() } else { format!("Host: {}\r\n", self.address) };
        write!(socket, "GET {path} HTTP/1.1\r\n{host}Connection: close\r\n{headers}\r\n").unwrap();
        socket.read_to_string(&mut response).unwrap();
        response
    }

    pub fn topology(&self) -> TopologyServiceClient<Channel> {
        TopologyServiceClient::new(self.channel.clone())
    }

    pub fn failures(&self) -> FailureServiceClient<Channel> {
        FailureServiceClient::new(self.channel.clone())
    }

    pub fn placements(&self) -> PlacementServiceClient<Channel> {
        PlacementServiceClient::new(self.channel.clone())
    }

    pub async fn replace(&self, topology: Value) -> v1::ReplaceTopologyResponse {
        self.topology()
            .replace_topology(message::<v1::ReplaceTopologyRequest>(json!({"topology": topology})))
            .await
            .unwrap()
            .into_inner()
    }

    pub async fn update(&self, events: Value) -> Result<u64, Status> {
        Ok(self
            .topology()
            .update_topology(message::<v1::UpdateTopologyRequest>(json!({"events": events})))
            .await?
            .into_inner()
            .revision)
    }

    pub async fn set_policy(&self, policy: Value) -> Result<u64, Status> {
        Ok(self
            .placements()
            .set_policy(message::<v1::SetPolicyRequest>(json!({"policy": policy})))
            .await?
            .into_inner()
            .revision)
    }

    pub async fn try_put(&self, demands: Value) -> Result<v1::PutDemandsResponse, Status> {
        Ok(self
            .placements()
            .put_demands(message::<v1::PutDemandsRequest>(json!({"demands": demands})))
            .await?
            .into_inner())
    }

    pub async fn put(&self, demand: Value) -> v1::Placement {
        self.try_put(json!([demand])).await.unwrap().placements.remove(0)
    }

    pub async fn remove(&self, ids: &[&str]) -> Result<u64, Status> {
        Ok(self
            .placements()
            .remove_demands(message::<v1::RemoveDemandsRequest>(json!({"ids": ids})))
            .await?
            .into_inner()
            .revision)
    }

    pub async fn fail(&self, report: Value) -> v1::ReportFailureResponse {
        self.failures()
            .report_failure(message::<v1::ReportFailureRequest>(report))
            .await
            .unwrap()
            .into_inner()
    }

    pub async fn recover(&self, report: Value) -> u64 {
        self.failures()
            .report_recovery(message::<v1::ReportRecoveryRequest>(report))
            .await
            .unwrap()
            .into_inner()
            .revision
    }

    pub async fn get(&self, id: &str) -> v1::Placement {
        let request = v1::GetPlacementRequest { demand_id: id.into() };
        self.placements().get_placement(request).await.unwrap().into_inner().placement.unwrap()
    }

    pub async fn revision(&self) -> u64 {
        self.placements().get_policy(v1::GetPolicyRequest {}).await.unwrap().into_inner().revision
    }

    /// Waits until a demand has this status, and repair has been to it.
    pub async fn until(&self, id: &str, status: PlacementStatus) -> v1::Placement {
        let is_so = |placement: &v1::Placement| {
            placement.status() == status && reason(placement) != ReasonCode::AwaitingRepair
        };
        eventually(&format!("{id} is {status:?}"), async || Some(self.get(id).await).filter(is_so)).await
    }

    /// Every page of a listing, joined.
    pub async fn list(&self, filter: Value) -> v1::ListPlacementsResponse {
        let mut request: v1::ListPlacementsRequest = message(json!({"filter": filter}));
        let mut whole = self.placements().list_placements(request.clone()).await.unwrap().into_inner();
        while !whole.next_page_token.is_empty() {
            request.page_token = whole.next_page_token;
            let page = self.placements().list_placements(request.clone()).await.unwrap().into_inner();
            whole.next_page_token = page.next_page_token;
            whole.placements.extend(page.placements);
            whole.vms.extend(page.vms.into_iter().filter(|vm| !whole.vms.contains(vm)).collect::<Vec<_>>());
        }
        whole
    }

    pub async fn watch(&self, after_revision: u64, filter: Value) -> Streaming<v1::WatchPlacementsResponse> {
        let request: v1::WatchPlacementsRequest =
            message(json!({"after_revision": after_revision, "filter": filter}));
        self.placements().watch_placements(request).await.unwrap().into_inner()
    }

    pub async fn loads(&self) -> v1::ListLoadsResponse {
        self.topology().list_loads(v1::ListLoadsRequest::default()).await.unwrap().into_inner()
    }

    /// The placements, once the verifier has passed them against the server's own topology, demands and policy.
    /// Routes that still use something drained pass.
    pub async fn verified(&self) -> Vec<v1::Placement> {
        let mut topology = self
            .topology()
            .get_topology(v1::GetTopologyRequest::default())
            .await
            .unwrap()
            .into_inner()
            .topology
            .unwrap();
        topology.nodes.iter_mut().for_each(|node| node.drained = None);
        topology.links.iter_mut().for_each(|link| link.drained = None);
        let demands = self
            .placements()
            .list_demands(v1::ListDemandsRequest::default())
            .await
            .unwrap()
            .into_inner()
            .demands;
        let policy = self.placements().get_policy(v1::GetPolicyRequest {}).await.unwrap().into_inner().policy;
        let v1::ListPlacementsResponse { placements, vms, .. } = self.list(json!({})).await;
        let plan = v1::Plan { placements, vms, ..Default::default() };
        assert_eq!(
            xhaul::verify(&v1::Scenario { topology: Some(topology), demands, policy }, &plan).unwrap(),
            [""; 0]
        );
        plan.placements
    }

    /// As `verified`, once repair has been to every demand that lost a route.
    pub async fn repaired(&self) -> Vec<v1::Placement> {
        let is_done = async || {
            self.list(json!({})).await.placements.iter().all(|p| reason(p) != ReasonCode::AwaitingRepair)
        };
        eventually("repair is done", async || is_done().await.then_some(())).await;
        self.verified().await
    }
}
