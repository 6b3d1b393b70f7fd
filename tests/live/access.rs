//! Tokens, TLS and limits.

use std::path::Path;
use std::process::Stdio;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use serde_json::json;
use tonic::{Code, Request};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use xhaul::v1;

use crate::harness::*;

const TOKENS: &str =
    "reader reader-0123456789abcdef\nwriter writer-0123456789abcdef\nadmin admin-0123456789abcdef\n";

fn by<T>(role: &str, message: T) -> Request<T> {
    let mut request = Request::new(message);
    if !role.is_empty() {
        request
            .metadata_mut()
            .insert("authorization", format!("Bearer {role}-0123456789abcdef").parse().unwrap());
    }
    request
}

fn code<T>(reply: Result<T, tonic::Status>) -> Code {
    reply.map_or_else(|status| status.code(), |_| Code::Ok)
}

#[tokio::test]
async fn each_role_may_do_only_its_own_and_no_token_reaches_the_log() {
    use Code::{Ok, PermissionDenied as Denied, Unauthenticated};
    let folder = tempfile::tempdir().unwrap();
    let (tokens, log) = (write(folder.path(), "tokens", TOKENS), folder.path().join("log"));
    let mut serve = xhaul(&["serve", "--listen", "127.0.0.1:0", "--log", "trace", "--tokens", &tokens]);
    let mut server = Server::spawn(serve.stderr(Stdio::from(std::fs::File::create(&log).unwrap())));
    for (role, expected) in [
        ("", [Unauthenticated; 4]),
        ("forger", [Unauthenticated; 4]),
        ("reader", [Ok, Ok, Denied, Denied]),
        ("writer", [Ok, Ok, Ok, Denied]),
        ("admin", [Ok; 4]),
    ] {
        let codes = [
            code(
                HealthClient::new(server.channel.clone())
                    .check(by(role, HealthCheckRequest::default()))
                    .await,
            ),
            code(server.placements().watch_placements(by(role, v1::WatchPlacementsRequest::default())).await),
            code(server.topology().update_topology(by(role, v1::UpdateTopologyRequest::default())).await),
            code(
                server
                    .placements()
                    .set_policy(by(role, message::<v1::SetPolicyRequest>(json!({"policy": {}}))))
                    .await,
            ),
        ];
        assert_eq!(codes, expected, "{role}");
    }
    for path in ["/", "/metrics", "/map/network", "/map/app.js", "/invented"] {
        assert!(server.http_get(path, "").starts_with("HTTP/1.1 401"), "{path}");
    }
    assert!(
        server
            .http_get("/metrics", "Authorization: Bearer reader-0123456789abcdef\r\n")
            .starts_with("HTTP/1.1 200")
    );
    // "me:reader-0123456789abcdef"
    assert!(
        server
            .http_get("/", "Authorization: Basic bWU6cmVhZGVyLTAxMjM0NTY3ODlhYmNkZWY=\r\n")
            .starts_with("HTTP/1.1 200")
    );
    assert!(
        server
            .run(&["list", "--token-file", &write(folder.path(), "mine", "reader-0123456789abcdef\n")])
            .contains("0 placed")
    );
    let list = ["list", "--server", &server.address];
    assert!(run_failing(&list).contains("--token-file"));
    assert!(run_failing(&[&list[..], &["--token-file", &tokens]].concat()).contains("one token alone"));

    server.signal("TERM");
    eventually("it exits", async || server.process.try_wait().unwrap()).await;
    let log = std::fs::read_to_string(log).unwrap();
    assert!(log.contains("serving") && !log.contains("0123456789abcdef") && !log.contains("bWU6cmVh"));
}

#[tokio::test]
async fn a_server_without_tokens_is_safe_from_web_pages() {
    let server = Server::start(&[]);
    assert!(server.http_get("/map/network", "Host: rebound.example\r\n").starts_with("HTTP/1.1 403"));
    assert!(
        server
            .http_get("/xhaul.v1.PlacementService/GetPolicy", "Content-Type: application/grpc\r\n")
            .starts_with("HTTP/1.1 404")
    );
}

#[test]
fn a_listener_beyond_loopback_needs_authentication_or_a_flag() {
    assert!(run_failing(&["serve", "--listen", "0.0.0.0:0"]).contains("--allow-unauthenticated"));
}

/// Writes a new CA and a certificate for 127.0.0.1 that it signed. Returns the paths of CA, certificate and key.
pub fn certificates(folder: &Path, name: &str) -> [String; 3] {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let certificate =
        CertificateParams::new(["127.0.0.1".to_string()]).unwrap().signed_by(&key, &authority).unwrap();
    [("ca", authority.pem()), ("crt", certificate.pem()), ("key", key.serialize_pem())]
        .map(|(end, pem)| write(folder, &format!("{name}.{end}"), pem))
}

#[tokio::test]
async fn mutual_tls_admits_only_clients_that_its_ca_signed() {
    let folder = tempfile::tempdir().unwrap();
    let [[ca, cert, key], [_, other_cert, other_key]] =
        ["ours", "theirs"].map(|name| certificates(folder.path(), name));
    let server = Server::start(&["--tls-cert", &cert, "--tls-key", &key, "--tls-client-ca", &ca]);
    assert!(server.run(&["list", "--ca", &ca, "--cert", &cert, "--key", &key]).contains("0 placed"));
    for flags in [&[][..], &["--ca", &ca], &["--ca", &ca, "--cert", &other_cert, "--key", &other_key]] {
        for command in ["list", "watch"] {
            let error = run_failing(&[&[command, "--server", &server.address], flags].concat());
            assert!(error.contains("--cert and --key"), "{error}");
        }
    }
}

#[tokio::test]
async fn past_a_limit_comes_resource_exhausted_and_failures_are_still_taken() {
    let server = Server::start(&["--max-watchers", "2", "--max-request-mib", "1", "--max-calls", "1"]);
    server.replace(json!(generated("tasks nodes=25").topology)).await;
    let huge = server.try_put(json!([task(&"x".repeat(1 << 20), 1.0, 1.0, json!({}))])).await.unwrap_err();
    assert!(huge.code() == Code::ResourceExhausted && huge.message().contains("--max-request-mib"), "{huge}");

    let watch = async || server.placements().watch_placements(v1::WatchPlacementsRequest::default()).await;
    let open = [watch().await.unwrap(), watch().await.unwrap()];
    assert_eq!(code(watch().await), Code::ResourceExhausted);
    drop(open);
    eventually("a place is free again", async || watch().await.ok()).await;

    let (mut client, demands) =
        (server.placements(), generated("tasks nodes=25 count=400 protection=shared").demands);
    let endless = v1::PutDemandsRequest { demands, time_limit_ms: Some(3_600_000.0), ..Default::default() };
    let busy = tokio::spawn(async move {
        while code(client.put_demands(endless.clone()).await) == Code::ResourceExhausted {}
    });
    let is_full = async || {
        code(server.placements().get_policy(v1::GetPolicyRequest {}).await) == Code::ResourceExhausted
    };
    eventually("the one call is taken", async || is_full().await.then_some(())).await;
    assert!(server.fail(json!({"nodes": ["n0"]})).await.revision > 0);
    busy.abort();
}
